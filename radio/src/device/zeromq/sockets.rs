//! The thread that all sockets run on.

use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::{Arc, mpsc};
use std::thread::{self, JoinHandle};
use std::time::{Duration, Instant};

use stti_dsp::Complex32;
use tokio::task::JoinSet;
use tokio::{runtime, select};
use zeromq::{
    RepSocket, ReqSocket, Socket, SocketEvent, SocketOptions, SocketRecv, SocketSend, ZmqError,
};

use super::arguments::{Arguments, Port};
use super::exchange::Exchange;
use crate::Error;

const SAMPLE_BYTES: usize = size_of::<Complex32>();
const LONGEST_REPLY: usize = 1 << 15;

/// Connecting starts afresh this often, since its pauses would grow to half a minute.
const CONNECT_ROUND: Duration = Duration::from_secs(1);

/// How long, at the end, a peer gets to fetch what has been written.
const LINGER: Duration = Duration::from_secs(1);

/// Dropping this closes the sockets.
pub(super) struct Sockets {
    exchange: Arc<Exchange>,
    stop: Arc<AtomicBool>,
    thread: Option<JoinHandle<()>>,
}

impl Sockets {
    /// Returns once the transmitter's sockets are bound, without waiting for any peer.
    pub(super) fn open(
        arguments: &Arguments,
        exchange: Arc<Exchange>,
        stop: Arc<AtomicBool>,
    ) -> Result<Self, Error> {
        let runtime = runtime::Builder::new_current_thread().enable_all().build();
        let runtime = runtime.map_err(Error::other)?;
        let (report, bound) = mpsc::channel();
        let work =
            run(arguments.receive.clone(), arguments.transmit.clone(), exchange.clone(), report);
        let thread = thread::Builder::new().name("zeromq".into()).spawn(move || {
            runtime.block_on(work);
            // A name lookup that hangs is not waited for.
            runtime.shutdown_background();
        });
        let sockets = Self { exchange, stop, thread: Some(thread.map_err(Error::other)?) };
        bound.recv().map_err(Error::other)?.map(|()| sockets)
    }
}

impl Drop for Sockets {
    fn drop(&mut self) {
        let (start, mut streams) = (Instant::now(), self.exchange.lock());
        self.exchange.wake_sockets();
        while streams.owed() > 0 && start.elapsed() < LINGER && !self.stop.load(Relaxed) {
            streams = self.exchange.wait(streams);
        }
        streams.is_closing = true;
        drop(streams);
        self.exchange.wake_sockets();
        let _unreported = self.thread.take().map(JoinHandle::join);
    }
}

async fn run(
    receive: Vec<Port>,
    transmit: Vec<Port>,
    exchange: Arc<Exchange>,
    report: mpsc::Sender<Result<(), Error>>,
) {
    let (mut tasks, mut outcome) = (JoinSet::new(), Ok(()));
    for (channel, port) in transmit.into_iter().enumerate() {
        let (mut socket, exchange) = (RepSocket::new(), exchange.clone());
        if let Err(cause) = socket.bind(&port.address).await {
            outcome = Err(Error::Invalid(format!("--device: cannot bind {port}: {cause}")));
            break;
        }
        tasks.spawn(async move {
            select! {
                () = serve(&mut socket, channel, &exchange) => {}
                () = exchange.until(|streams| streams.is_closing) => {}
            }
            exchange.change(|streams| streams.outgoing[channel].has_left = true);
            socket.close().await;
        });
    }
    for (channel, port) in receive.into_iter().enumerate().filter(|_| outcome.is_ok()) {
        let exchange = exchange.clone();
        tasks.spawn(async move {
            let outcome = select! {
                outcome = fetch(&port, channel, &exchange) => outcome,
                () = exchange.until(|streams| streams.is_closing) => Ok(()),
            };
            exchange.change(|streams| match outcome {
                Ok(()) => streams.incoming[channel].has_left = true,
                Err(problem) => streams.failure = Some(format!("{port}: {problem}")),
            });
        });
    }
    let _opener_waits = report.send(outcome);
    while let Some(ended) = tasks.join_next().await {
        if let Err(panic) = ended {
            exchange
                .change(|streams| streams.failure = Some(format!("ZeroMQ has failed: {panic}")));
        }
    }
}

/// Answers requests, whatever they hold, until the peer that has been answered leaves.
async fn serve(socket: &mut RepSocket, channel: usize, exchange: &Exchange) {
    let (mut events, mut peers, mut has_answered) = (socket.monitor(), 0, false);
    while peers > 0 || !has_answered {
        select! {
            biased;
            Ok(event) = events.recv() => match event {
                SocketEvent::Accepted(..) => peers += 1,
                SocketEvent::Disconnected(_) => peers -= 1,
                _ => {}
            },
            // A broken connection shows as an event too.
            request = socket.recv() => if request.is_ok() {
                if answer(socket, channel, exchange).await.is_err() {
                    return;
                }
                has_answered = true;
            },
        }
    }
}

async fn answer(
    socket: &mut RepSocket,
    channel: usize,
    exchange: &Exchange,
) -> Result<(), ZmqError> {
    exchange.until(|streams| !streams.outgoing[channel].samples.is_empty()).await;
    let reply: Vec<u8> = {
        let samples = &mut exchange.lock().outgoing[channel].samples;
        let taken = samples.drain(..samples.len().min(LONGEST_REPLY));
        let encode = |sample: Complex32| [sample.re, sample.im].map(f32::to_le_bytes);
        taken.map(encode).collect::<Vec<_>>().into_flattened().into_flattened()
    };
    let count = reply.len() / SAMPLE_BYTES;
    socket.send(reply.into()).await?;
    exchange.change(|streams| streams.outgoing[channel].sent += count as i64);
    Ok(())
}

/// Asks for samples whenever they run low, until the peer leaves.
async fn fetch(port: &Port, channel: usize, exchange: &Exchange) -> Result<(), String> {
    let mut options = SocketOptions::default();
    options.connect_timeout(CONNECT_ROUND);
    let mut socket = ReqSocket::with_options(options);
    loop {
        match socket.connect(&port.address).await {
            Ok(()) => break,
            Err(ZmqError::ConnectTimeout(_)) => {}
            Err(cause) => return Err(format!("cannot connect to a REP socket: {cause}")),
        }
    }
    while socket.send(vec![0xff].into()).await.is_ok() {
        let reply = match socket.recv().await {
            Ok(reply) => reply,
            Err(ZmqError::Other(problem)) => {
                return Err(format!("a reply is malformed: {problem}"));
            }
            Err(_closed) => break,
        };
        for frame in reply.iter() {
            let (samples, []) = frame.as_chunks::<SAMPLE_BYTES>() else {
                let bytes = frame.len();
                return Err(format!("a reply has {bytes} bytes, but cf32 samples have 8 each"));
            };
            let decode = |bytes: &[u8; SAMPLE_BYTES]| {
                let [re, im] = bytemuck::cast::<_, [[u8; 4]; 2]>(*bytes).map(f32::from_le_bytes);
                Complex32::new(re, im)
            };
            let samples = samples.iter().map(decode);
            exchange.change(|streams| streams.incoming[channel].samples.extend(samples));
        }
        exchange.until(|streams| streams.incoming[channel].samples.len() < streams.slack).await;
    }
    Ok(())
}
