//! ZeroMQ as a device, on loopback: against itself, and against a peer that speaks ZMTP by hand.
#![cfg(feature = "zeromq")]

use std::io::{Read, Write};
use std::net::{TcpListener, TcpStream};
use std::sync::atomic::Ordering::Relaxed;
use std::thread::{scope, sleep};
use std::time::Duration;

use stti_dsp::Complex32;
use stti_radio::device::{self, Counts, Device, Pace, Settings, Side};
use stti_radio::live::{self, Options};
use stti_radio::{Error, Notice, Processor, Sink};

const RATE_HZ: f64 = 1.92e6;
/// 0.3 ms.
const LEAD: i64 = 576;

fn listen() -> (TcpListener, String) {
    let listener = TcpListener::bind("127.0.0.1:0").unwrap();
    let address = format!("tcp://{}", listener.local_addr().unwrap());
    (listener, address)
}

fn free_addresses<const N: usize>() -> [String; N] {
    [(); N].map(|()| listen()).map(|(_, address)| address)
}

fn settings(ports: &str, channels: usize) -> Settings {
    let mut side = Side::new(1e9, channels);
    side.gain_db = Some(0.0);
    let mut settings = Settings::new(format!("driver=zmq,{ports}"), RATE_HZ, side.clone());
    settings.transmit = Some(side);
    settings
}

fn open(ports: &str, channels: usize) -> Device {
    device::open(&settings(ports, channels)).unwrap()
}

/// What a station sends: bursts of 100 samples, every 300 from its lead on.
fn signal(channel: usize, time: i64) -> Complex32 {
    match time >= LEAD && (time - LEAD) % 300 < 100 {
        true => Complex32::new(time as f32 / 1e6, 0.25 * (channel + 1) as f32),
        false => Complex32::ZERO,
    }
}

/// Writes each burst as late as a lead of 0.3 ms allows, and keeps what it hears.
struct Station {
    heard: Vec<Vec<Complex32>>,
    next_burst: i64,
    end: usize,
}

impl Processor for Station {
    fn process(
        &mut self,
        time: i64,
        received: &[&[Complex32]],
        transmit: &mut dyn Sink,
    ) -> Result<(), Error> {
        assert_eq!(time, self.heard[0].len() as i64);
        self.heard.iter_mut().zip(received).for_each(|(all, new)| all.extend(*new));
        while self.next_burst <= self.heard[0].len() as i64 + LEAD {
            let times = self.next_burst..self.next_burst + 100;
            let burst = |channel| times.clone().map(|time| signal(channel, time)).collect();
            let burst: Vec<Vec<_>> = (0..received.len()).map(burst).collect();
            transmit.write(times.start, &burst.iter().map(Vec::as_slice).collect::<Vec<_>>())?;
            self.next_burst += 300;
        }
        Ok(())
    }

    fn is_done(&self) -> bool {
        self.heard[0].len() >= self.end
    }
}

struct Outcome {
    heard: Vec<Vec<Complex32>>,
    counts: Counts,
    notices: Vec<String>,
}

fn run(device: Device, end: usize) -> Result<Outcome, Error> {
    let (health, channels) = (device.health.clone(), device.receiver.info().channels);
    let mut station = Station { heard: vec![Vec::new(); channels], next_burst: LEAD, end };
    assert_eq!(device.pace, Pace::LockStep);
    live::run(device, &mut station, &Options::default())?;
    Ok(Outcome { heard: station.heard, counts: health.counts(), notices: health.take_notices() })
}

fn assert_heard_a_station(outcome: &Outcome, least: usize) {
    for (channel, heard) in outcome.heard.iter().enumerate() {
        assert!(heard.len() >= least, "{}", heard.len());
        assert!((0..).zip(heard).all(|(time, &sample)| sample == signal(channel, time)));
    }
    assert_eq!((outcome.counts.late_bursts, outcome.counts.reported_late), (0, 0));
}

#[test]
fn two_stations_hear_each_other_to_the_sample_however_late_the_second_starts() {
    let [a, b, c, d] = free_addresses();
    let first = open(&format!("tx_port0={a},tx_port1={b},rx_port0={c},rx_port1={d}"), 2);
    let health = first.health.clone();
    scope(|scope| {
        let first = scope.spawn(|| run(first, usize::MAX).unwrap());
        let mut notices = Vec::new();
        while notices.is_empty() {
            sleep(Duration::from_millis(20));
            notices = health.take_notices();
        }
        assert_eq!(notices, [format!("waiting for a ZeroMQ peer at rx_port0={c}")]);
        let ports = format!("tx_port={c},tx_port1={d},rx_port={a},rx_port1={b},base_srate=1.92e6");
        assert_heard_a_station(&run(open(&ports, 2), 100_000).unwrap(), 100_000);

        let first = first.join().unwrap();
        assert_heard_a_station(&first, 100_000);
        assert!(matches!(&first.notices[..], [only] if only.ends_with("has left")));
    });
}

#[test]
fn a_sender_alone_hears_zeros_and_is_paced_by_its_listener_until_that_leaves() {
    let [address] = free_addresses();
    let sender = open(&format!("tx_port={address}"), 1);
    scope(|scope| {
        let sender = scope.spawn(|| run(sender, usize::MAX).unwrap());
        assert_heard_a_station(
            &run(open(&format!("rx_port={address}"), 1), 50_000).unwrap(),
            50_000,
        );
        let heard = &sender.join().unwrap().heard[0];
        assert!(heard.iter().all(|&sample| sample == Complex32::ZERO));
        assert!((49_000..150_000).contains(&heard.len()), "{}", heard.len());
    });
}

#[test]
fn a_short_transmission_reaches_its_listener_whole() {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("socket");
    let address = format!("ipc://{}", path.display());
    let listener = open(&format!("rx_port={address}"), 1);
    scope(|scope| {
        let listener = scope.spawn(|| run(listener, usize::MAX).unwrap());
        run(open(&format!("tx_port={address}"), 1), 2000).unwrap();
        assert_heard_a_station(&listener.join().unwrap(), 2000);
    });
    assert!(!path.exists());
}

#[test]
fn stopping_ends_the_wait_for_a_peer() {
    let (_mute, address) = listen();
    let settings = settings(&format!("rx_port={address}"), 1);
    let device = device::open(&settings).unwrap();
    scope(|scope| {
        let station = scope.spawn(|| run(device, usize::MAX).unwrap());
        sleep(Duration::from_millis(50));
        settings.stop.store(true, Relaxed);
        assert!(station.join().unwrap().heard[0].is_empty());
    });
}

/// One end of a ZMTP 3.0 connection (ZeroMQ RFC 23), which shares no code with the driver.
struct Peer(TcpStream);

impl Peer {
    fn greet(stream: TcpStream, kind: &str) -> Self {
        let greeting = b"\xff\0\0\0\0\0\0\0\0\x7f\x03\0NULL";
        let mut peer = Self(stream);
        peer.0.write_all(&[&greeting[..], &[0; 48]].concat()).unwrap();
        peer.0.read_exact(&mut [0; 64]).unwrap();
        let ready = [b"\x04\x19\x05READY\x0bSocket-Type\0\0\0\x03", kind.as_bytes()].concat();
        peer.0.write_all(&ready).unwrap();
        assert!(peer.frame().starts_with(b"\x05READY"));
        peer
    }

    fn frame(&mut self) -> Vec<u8> {
        let (mut flags, mut length) = ([0], [0; 8]);
        self.0.read_exact(&mut flags).unwrap();
        self.0.read_exact(&mut length[if flags[0] & 2 == 0 { 7 } else { 0 }..]).unwrap();
        let mut body = vec![0; u64::from_be_bytes(length) as usize];
        self.0.read_exact(&mut body).unwrap();
        body
    }

    fn receive(&mut self) -> Vec<u8> {
        assert!(self.frame().is_empty());
        self.frame()
    }

    fn send(&mut self, body: &[u8]) {
        let length = (body.len() as u64).to_be_bytes();
        self.0.write_all(&[&[1, 0, 2], &length[..], body].concat()).unwrap();
    }
}

fn bytes(samples: impl Iterator<Item = Complex32>) -> Vec<u8> {
    samples.flat_map(|sample| [sample.re, sample.im]).flat_map(f32::to_le_bytes).collect()
}

/// A device whose peer has given `replies` by the time that the returned thread ends.
fn replied(extra: &str, replies: Vec<Vec<u8>>) -> (Device, std::thread::JoinHandle<Peer>) {
    let (listener, address) = listen();
    let peer = std::thread::spawn(move || {
        let mut peer = Peer::greet(listener.accept().unwrap().0, "REP");
        for reply in replies {
            assert_eq!(peer.receive().len(), 1);
            peer.send(&reply);
        }
        peer
    });
    (open(&format!("rx_port={address}{extra}"), 1), peer)
}

#[test]
fn replies_of_any_size_join_up_until_the_peer_leaves() {
    let reply = |ends: &[i64]| bytes((ends[0]..ends[1]).map(|time| signal(0, time)));
    let (device, peer) =
        replied("", [0, 1, 1, 700, 200_000, 200_003].windows(2).map(reply).collect());
    scope(|scope| {
        scope.spawn(|| drop(peer.join().unwrap()));
        let outcome = run(device, usize::MAX).unwrap();
        assert_heard_a_station(&outcome, 200_003);
        assert_eq!(outcome.heard[0].len(), 200_003);
    });
}

#[test]
fn requests_get_an_unbroken_stream_without_late_or_overlapping_samples() {
    let [address] = free_addresses();
    let mut device = open(&format!("tx_port={address}"), 1);
    let mut peer = Peer::greet(TcpStream::connect(&address["tcp://".len()..]).unwrap(), "REQ");
    let [zero, one, two] = [0.0, 1.0, 2.0].map(|re| Complex32::new(re, re / 4.0));
    let transmitter = device.transmitter.as_mut().unwrap();
    for (time, burst) in [(2, [one; 3]), (4, [two; 3]), (-1, [two; 3])] {
        transmitter.write(time, &[&burst]).unwrap();
    }
    let far = transmitter.write(1 << 40, &[&[one]]).unwrap_err().to_string();
    assert!(far.contains("allowed: at most 1920000"), "{far}");
    peer.send(&[0xff]);
    assert_eq!(peer.receive(), bytes([zero, zero, one, one, one, two, two].into_iter()));
    assert_eq!(device.health.counts().reported_late, 1);

    device.receiver.read(&mut [&mut [one; 10]]).unwrap();
    peer.send(&[0xff]);
    assert_eq!(peer.receive(), [0; 3 * 8]);
}

#[test]
fn a_peer_that_falls_silent_or_cuts_a_sample_is_a_clear_failure() {
    for (last, expected) in [(None, "silent for 100 ms"), (Some(vec![0; 12]), "has 12 bytes")] {
        let timeout = if last.is_none() { ",timeout_ms=100" } else { "" };
        let (device, _peer) = replied(timeout, [vec![0; 8000]].into_iter().chain(last).collect());
        let failure = run(device, usize::MAX).err().unwrap().to_string();
        assert!(failure.contains(expected) && failure.contains("rx_port="), "{failure}");
    }
}

#[test]
fn samples_that_are_not_numbers_become_zero() {
    let one = Complex32::ONE;
    let (mut device, _peer) = replied("", vec![bytes([one * f32::NAN, one].into_iter())]);
    let mut samples = [one; 2];
    device.receiver.read(&mut [&mut samples]).unwrap();
    assert_eq!(samples, [Complex32::ZERO, one]);
    assert_eq!(device.receiver.notices(), [Notice::NonFinite { samples: 1 }]);
}

#[test]
fn bad_arguments_are_refused_by_name() {
    let (_taken, at) = listen();
    let refusal = |settings: Settings| device::open(&settings).err().unwrap().to_string();
    for (ports, expected) in [
        (String::new(), "needs tx_port, rx_port or both"),
        (format!("rx_port={at},rx_type=sub"), "no key \"rx_type\""),
        ("rx_port=127.0.0.1:2000".into(), "rx_port is \"127.0.0.1:2000\""),
        ("tx_port=tcp://127.0.0.1:70000".into(), "tx_port is"),
        ("tx_port=tcp://127.0.0.1:0".into(), "tx_port is"),
        (format!("rx_port={at},rx_port={at}"), "rx_port is given twice"),
        (format!("rx_port={at},rx_port0={at}"), "rx_port0 repeats channel 0"),
        (format!("rx_port1={at}"), "needs rx_port0"),
        (format!("rx_port0={at},rx_port1={at}"), "channels: 1, ports: 2"),
        (format!("rx_port={at},base_srate=23.04e6"), "set base_srate=1920000"),
        (format!("rx_port={at},timeout_ms=soon"), "timeout_ms is \"soon\""),
        (format!("tx_port={at}"), "cannot bind tx_port="),
    ] {
        let refusal = refusal(settings(&ports, 1));
        assert!(refusal.contains(expected), "{ports}: {refusal}");
    }
    let mut paced = settings(&format!("rx_port={at}"), 1);
    paced.pace = Some(Pace::WallClock);
    assert!(refusal(paced).contains("--pace wall-clock"));
}
