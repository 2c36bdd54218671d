//! How a trial stands: taken under the deadline, and worked out away from it.

use std::fmt;

use serde::Serialize;
use stti_dsp::Complex32;
use stti_phy::station::{Direction, Offsets};
use stti_radio::device;

use super::books::{POINTS, Totals};
use crate::output::{rounded, shown};
use crate::tunnel;

/// A station's books at one moment.
#[derive(Clone, Copy, Default)]
pub struct Snapshot {
    pub time: i64,
    pub totals: Totals,
    pub offsets: Option<Offsets>,
    pub timing_advance: Option<usize>,
    pub radio: device::Counts,
    /// These two are since the snapshot before.
    pub least_lead: Option<i64>,
    pub constellation: Option<[Complex32; POINTS]>,
    pub tunnel: Option<tunnel::Counts>,
}

#[derive(Clone, Copy, Serialize)]
pub struct Sent {
    pub sent: u64,
    pub retransmissions: u64,
    pub throughput_bps: u64,
}

#[derive(Clone, Copy, Serialize)]
pub struct Received {
    pub delivered: u64,
    pub corrupt: u64,
    pub duplicates: u64,
    pub crc_errors: u64,
    pub throughput_bps: u64,
}

/// What one end knows of a direction.
#[derive(Serialize)]
#[serde(untagged)]
enum Flow {
    Sent(Sent),
    Received(Received),
}

/// The `status` event, and most of the `summary`. Counts are since the start; rates, means and the
/// margin are over the time since an earlier snapshot.
#[derive(Serialize)]
pub struct Status {
    pub time_s: f64,
    pub state: &'static str,
    pub snr_db: Option<f64>,
    pub error_rate: Option<f64>,
    pub margin_us: Option<f64>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub cfo_hz: Option<f64>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub clock_ppm: Option<f64>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub timing_advance_ts: Option<usize>,
    downlink: Flow,
    uplink: Flow,
    #[serde(skip)]
    pub sent: Sent,
    #[serde(skip)]
    pub received: Received,
    pub radio: device::Counts,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub tunnel: Option<tunnel::Counts>,
}

impl Status {
    pub fn new(sends: Direction, rate_hz: f64, earlier: &Snapshot, now: &Snapshot) -> Self {
        let (old, new, counts) = (earlier.totals, now.totals, now.totals.counts);
        let per_second =
            |bits: u64| (bits as f64 * rate_hz / (now.time - earlier.time).max(1) as f64) as u64;
        let heard = new.heard - old.heard;
        let mean = |sum: f64, decimals| (heard > 0).then(|| rounded(sum / heard as f64, decimals));
        let sent = Sent {
            sent: counts.sent,
            retransmissions: counts.retransmissions,
            throughput_bps: per_second(new.sent_bits - old.sent_bits),
        };
        let received = Received {
            delivered: counts.delivered,
            corrupt: counts.corrupt,
            duplicates: counts.duplicates,
            crc_errors: new.crc_errors,
            throughput_bps: per_second(counts.delivered_bits - old.counts.delivered_bits),
        };
        let (downlink, uplink, state) = match sends {
            Direction::Downlink => {
                let state = if heard > 0 { "connected" } else { "waiting" };
                (Flow::Sent(sent), Flow::Received(received), state)
            }
            Direction::Uplink => {
                let state = match now.offsets {
                    None => "searching",
                    Some(_) if heard > 0 || new.grants > old.grants => "connected",
                    Some(_) => "locked",
                };
                (Flow::Received(received), Flow::Sent(sent), state)
            }
        };
        Self {
            time_s: rounded(now.time as f64 / rate_hz, 4),
            state,
            snr_db: mean(new.snr_sum_db - old.snr_sum_db, 1),
            error_rate: mean((new.crc_errors - old.crc_errors) as f64, 4),
            margin_us: now.least_lead.map(|lead| rounded(lead as f64 / rate_hz * 1e6, 0)),
            cfo_hz: now.offsets.map(|offsets| rounded(offsets.cfo_hz, 0)),
            clock_ppm: now.offsets.map(|offsets| rounded(offsets.clock_ppm, 2)),
            timing_advance_ts: now.timing_advance,
            downlink,
            uplink,
            sent,
            received,
            radio: now.radio,
            tunnel: now.tunnel,
        }
    }
}

impl fmt::Display for Status {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Self { time_s, state, sent, received, radio, .. } = self;
        write!(
            formatter,
            "{time_s:7.2} s  {state:9}  SNR {:>4} dB  errors {:>4} %  in {:5.2}  out {:5.2} Mbit/s  \
             margin {:>4} µs  overflows {}  late {}",
            shown(self.snr_db, 1),
            shown(self.error_rate.map(|rate| 100.0 * rate), 1),
            received.throughput_bps as f64 / 1e6,
            sent.throughput_bps as f64 / 1e6,
            shown(self.margin_us, 0),
            radio.overflows,
            radio.late_bursts + radio.reported_late,
        )
    }
}
