//! The operating system's TUN interface.

pub use system::Interface;

#[cfg(target_os = "linux")]
mod system {
    use std::io::{self, ErrorKind};
    use std::time::Duration;

    use anyhow::{Result, anyhow, ensure};
    use tun::AbstractDevice;

    /// IFNAMSIZ, less the closing zero.
    const LONGEST_NAME: usize = 15;
    const IFF_UP: u32 = 1;

    pub struct Interface(tun::Device);

    impl Interface {
        /// Creates the interface or attaches to it, and brings it up.
        pub fn open(name: &str) -> Result<Self> {
            let allowed = |letter: char| letter.is_ascii_alphanumeric() || "-_.".contains(letter);
            ensure!(
                (1..=LONGEST_NAME).contains(&name.len()) && name.chars().all(allowed),
                "--tun {name:?}; allowed: 1 to {LONGEST_NAME} letters, digits, '-', '_' and '.'"
            );
            let mut device = tun::create(tun::Configuration::default().tun_name(name))
                .map_err(|error| explain(name, "open", error.into()))?;
            // Whoever owns an interface may attach to it, but may not set its flags.
            match device.enabled(true) {
                Err(error) if !is_up(name) => Err(explain(name, "bring up", error.into())),
                _ => Ok(Self(device)),
            }
        }

        /// The length of the next packet, if one comes in time. A longer one is cut to `packet`.
        pub fn read(&self, packet: &mut [u8], timeout: Duration) -> io::Result<Option<usize>> {
            match self.0.recv_timeout(packet, timeout) {
                Err(error)
                    if matches!(error.kind(), ErrorKind::TimedOut | ErrorKind::Interrupted) =>
                {
                    Ok(None)
                }
                outcome => outcome.map(Some),
            }
        }

        pub fn write(&self, packet: &[u8]) -> io::Result<()> {
            self.0.send(packet).map(drop)
        }
    }

    fn is_up(name: &str) -> bool {
        let flags = std::fs::read_to_string(format!("/sys/class/net/{name}/flags"));
        u32::from_str_radix(flags.unwrap_or_default().trim().trim_start_matches("0x"), 16)
            .is_ok_and(|flags| flags & IFF_UP != 0)
    }

    fn explain(name: &str, action: &str, cause: io::Error) -> anyhow::Error {
        let remedy = match cause.kind() {
            ErrorKind::PermissionDenied => &format!(
                "that takes access to /dev/net/tun and either CAP_NET_ADMIN or an interface made \
                 beforehand: `sudo ip tuntap add dev {name} mode tun user $USER && sudo ip link \
                 set {name} up`"
            ),
            ErrorKind::ResourceBusy => "another program has it; choose another name",
            ErrorKind::InvalidInput => "an interface of another kind has that name; choose another",
            _ => "/dev/net/tun must work: run `modprobe tun`, or pass the device to the container",
        };
        anyhow!("cannot {action} the TUN interface {name}: {cause}; {remedy}")
    }
}

#[cfg(not(target_os = "linux"))]
mod system {
    use std::io;
    use std::time::Duration;

    pub enum Interface {}

    impl Interface {
        pub fn open(_name: &str) -> anyhow::Result<Self> {
            anyhow::bail!("--tun works only on Linux")
        }

        pub fn read(&self, _packet: &mut [u8], _timeout: Duration) -> io::Result<Option<usize>> {
            match *self {}
        }

        pub fn write(&self, _packet: &[u8]) -> io::Result<()> {
            match *self {}
        }
    }
}
