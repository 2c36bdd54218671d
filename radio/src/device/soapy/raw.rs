//! What the `soapysdr` crate lacks: a receive stream with flags and status, and a few calls.
#![allow(unsafe_code)]

use std::ffi::{CStr, CString, c_char, c_int, c_void};
use std::ptr::{NonNull, null_mut};

use soapysdr::{Args, Direction, ErrorCode};
use soapysdr_sys as sys;
use stti_dsp::Complex32;

use super::log;
use crate::MAX_CHANNELS;

type Result<T> = std::result::Result<T, soapysdr::Error>;

/// The failure of this thread's last call. Without a message it allocates nothing.
fn failure(code: c_int) -> soapysdr::Error {
    let code = match code {
        sys::SOAPY_SDR_TIMEOUT => ErrorCode::Timeout,
        sys::SOAPY_SDR_STREAM_ERROR => ErrorCode::StreamError,
        sys::SOAPY_SDR_CORRUPTION => ErrorCode::Corruption,
        sys::SOAPY_SDR_OVERFLOW => ErrorCode::Overflow,
        sys::SOAPY_SDR_NOT_SUPPORTED => ErrorCode::NotSupported,
        sys::SOAPY_SDR_TIME_ERROR => ErrorCode::TimeError,
        sys::SOAPY_SDR_UNDERFLOW => ErrorCode::Underflow,
        _ => ErrorCode::Other,
    };
    // SAFETY: the message is a terminated string in a buffer of this thread.
    let message = unsafe { CStr::from_ptr(sys::SoapySDRDevice_lastError()) };
    soapysdr::Error { code, message: message.to_string_lossy().into_owned() }
}

fn count(returned: c_int) -> Result<usize> {
    usize::try_from(returned).map_err(|_| failure(returned))
}

/// Sends the warnings and errors of every driver to [`log::hear`].
pub(super) fn capture_log() {
    unsafe extern "C" fn handler(level: sys::SoapySDRLogLevel, message: *const c_char) {
        if level <= sys::SOAPY_SDR_WARNING && !message.is_null() {
            // SAFETY: the library passes a terminated string that outlives the call.
            let message = unsafe { CStr::from_ptr(message) }.to_string_lossy();
            log::hear(level < sys::SOAPY_SDR_WARNING, message.trim());
        }
    }
    // SAFETY: the handler may be called on any thread, at any time.
    unsafe { sys::SoapySDR_registerLogHandler(Some(handler)) }
}

/// A counted reference to a device.
pub(super) struct Handle(NonNull<sys::SoapySDRDevice>);

// SAFETY: a device is not tied to the thread that made it.
unsafe impl Send for Handle {}

impl Handle {
    /// With the very arguments that discovery gave for an open device, this is that device.
    pub(super) fn new(args: &Args) -> Result<Self> {
        // SAFETY: the arguments outlive the call.
        let device = unsafe { sys::SoapySDRDevice_make(args.as_raw_const()) };
        NonNull::new(device).map(Self).ok_or_else(|| failure(0))
    }

    pub(super) fn set_reference_rate(&self, rate_hz: f64) -> Result<()> {
        // SAFETY: the device lives as long as `self`.
        count(unsafe { sys::SoapySDRDevice_setReferenceClockRate(self.0.as_ptr(), rate_hz) })
            .map(drop)
    }

    pub(super) fn write_channel_setting(
        &self,
        direction: Direction,
        channel: usize,
        key: &CStr,
        value: f64,
    ) -> Result<()> {
        let value = CString::new(value.to_string()).expect("a number has no null character");
        // SAFETY: the device lives as long as `self`, and both strings outlive the call.
        count(unsafe {
            sys::SoapySDRDevice_writeChannelSetting(
                self.0.as_ptr(),
                direction.into(),
                channel,
                key.as_ptr(),
                value.as_ptr(),
            )
        })
        .map(drop)
    }

    pub(super) fn into_stream(self, channels: &[usize], args: &Args) -> Result<RxStream> {
        // SAFETY: every pointer outlives the call, and the list has the length given.
        let stream = unsafe {
            sys::SoapySDRDevice_setupStream(
                self.0.as_ptr(),
                Direction::Rx.into(),
                c"CF32".as_ptr(),
                channels.as_ptr(),
                channels.len(),
                args.as_raw_const(),
            )
        };
        // The handle means something only to the driver, and may be null: the status tells.
        // SAFETY: this reads a variable of this thread.
        if unsafe { sys::SoapySDRDevice_lastStatus() } != 0 {
            return Err(failure(0));
        }
        Ok(RxStream { device: self, stream, channels: channels.len(), active: false })
    }
}

impl Drop for Handle {
    fn drop(&mut self) {
        // SAFETY: this gives back the reference that `new` took.
        unsafe { sys::SoapySDRDevice_unmake(self.0.as_ptr()) };
    }
}

/// A stream of received CF32 samples.
pub(super) struct RxStream {
    device: Handle,
    stream: *mut sys::SoapySDRStream,
    channels: usize,
    active: bool,
}

// SAFETY: a stream may be used by one thread at a time, which `&mut self` ensures.
unsafe impl Send for RxStream {}

impl RxStream {
    pub(super) fn mtu(&mut self) -> usize {
        // SAFETY: device and stream live as long as `self`.
        unsafe { sys::SoapySDRDevice_getStreamMTU(self.device.0.as_ptr(), self.stream) }
    }

    pub(super) fn activate(&mut self, at_ns: Option<i64>) -> Result<()> {
        let flags = if at_ns.is_some() { sys::SOAPY_SDR_HAS_TIME as c_int } else { 0 };
        let (device, at_ns) = (self.device.0.as_ptr(), at_ns.unwrap_or(0));
        // SAFETY: device and stream live as long as `self`.
        count(unsafe { sys::SoapySDRDevice_activateStream(device, self.stream, flags, at_ns, 0) })?;
        self.active = true;
        Ok(())
    }

    /// Stops the stream, and starts it again `lead_ns` from now.
    pub(super) fn restart(&mut self, lead_ns: i64) -> Result<()> {
        let device = self.device.0.as_ptr();
        // SAFETY: device and stream live as long as `self`, and the string is terminated.
        let now_ns = unsafe {
            count(sys::SoapySDRDevice_deactivateStream(device, self.stream, 0, 0))?;
            let now_ns = sys::SoapySDRDevice_getHardwareTime(device, c"".as_ptr());
            count(sys::SoapySDRDevice_lastStatus())?;
            now_ns
        };
        self.activate(Some(now_ns.saturating_add(lead_ns)))
    }

    /// Fills the start of each channel's equal share of `samples`. Returns how many samples each
    /// got, and the time of the first if the driver gives one.
    pub(super) fn read(
        &mut self,
        samples: &mut [Complex32],
        one_packet: bool,
        timeout_us: i32,
    ) -> Result<(usize, Option<i64>)> {
        let room = samples.len() / self.channels;
        let mut buffers = [null_mut::<c_void>(); MAX_CHANNELS];
        for (buffer, share) in buffers.iter_mut().zip(samples.chunks_exact_mut(room)) {
            *buffer = share.as_mut_ptr().cast();
        }
        let mut flags = if one_packet { sys::SOAPY_SDR_ONE_PACKET as c_int } else { 0 };
        let mut time_ns = 0;
        // SAFETY: each of the stream's channels has a buffer of `room` CF32 samples.
        let length = count(unsafe {
            sys::SoapySDRDevice_readStream(
                self.device.0.as_ptr(),
                self.stream,
                buffers.as_ptr(),
                room,
                &mut flags,
                &mut time_ns,
                timeout_us.into(),
            )
        })?;
        Ok((length.min(room), (flags & sys::SOAPY_SDR_HAS_TIME as c_int != 0).then_some(time_ns)))
    }

    /// What the driver has to report, without waiting.
    pub(super) fn status(&mut self) -> Option<ErrorCode> {
        let (device, mut mask, mut flags, mut time_ns) = (self.device.0.as_ptr(), 0, 0, 0);
        // SAFETY: every pointer outlives the call.
        let returned = unsafe {
            sys::SoapySDRDevice_readStreamStatus(
                device,
                self.stream,
                &mut mask,
                &mut flags,
                &mut time_ns,
                0,
            )
        };
        count(returned).err().map(|error| error.code)
    }
}

impl Drop for RxStream {
    fn drop(&mut self) {
        // SAFETY: the stream is not used again, and the device is released only after this.
        unsafe {
            if self.active {
                sys::SoapySDRDevice_deactivateStream(self.device.0.as_ptr(), self.stream, 0, 0);
            }
            sys::SoapySDRDevice_closeStream(self.device.0.as_ptr(), self.stream);
        }
    }
}
