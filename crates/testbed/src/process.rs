//! Finding, starting and stopping a server's program.

use std::net::{Ipv4Addr, SocketAddr, TcpListener, TcpStream};
use std::path::{Path, PathBuf};
use std::process::{Child, Command, Stdio};
use std::time::{Duration, Instant};
use std::{env, thread};

/// Where `scripts/servers` unpacks Debian's packages, and installs npm's.
pub(crate) const UNPACKED: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/../../target/servers");

/// A file of Debian's `package`, by its path in that package: unpacked, installed, or by its name on `PATH`.
///
/// # Panics
/// If it is nowhere, saying what to install.
pub(crate) fn locate(path: &str, package: &str) -> PathBuf {
    let name = Path::new(path).file_name().unwrap_or_default();
    let search_path = env::var_os("PATH").unwrap_or_default();
    let roots = [UNPACKED, "/"].into_iter().map(|root| Path::new(root).join(path));
    let found = roots
        .chain(env::split_paths(&search_path).map(|folder| folder.join(name)))
        .find(|file| file.is_file());
    found.unwrap_or_else(|| {
        panic!("{name:?} is missing: run scripts/servers, or install Debian's {package}")
    })
}

pub(crate) fn command(path: &str, package: &str) -> Command {
    let mut command = Command::new(locate(path, package));
    command
        .env("LD_LIBRARY_PATH", format!("{UNPACKED}/lib"))
        .stdin(Stdio::null())
        .stdout(Stdio::null());
    command
}

/// An address on loopback that was free a moment ago.
pub(crate) fn free_address() -> SocketAddr {
    TcpListener::bind((Ipv4Addr::LOCALHOST, 0))
        .and_then(|listener| listener.local_addr())
        .expect("find a free port")
}

/// A child process, killed when this is dropped.
#[derive(Debug)]
pub struct Process(pub Child);

impl Process {
    /// Starts a server. `None` if it ends before it listens on `address`, as when another has taken the port.
    pub(crate) fn serve(command: &mut Command, address: SocketAddr) -> Option<Self> {
        let mut server =
            Self(command.spawn().unwrap_or_else(|error| panic!("{command:?}: {error}")));
        let start = Instant::now();
        while TcpStream::connect(address).is_err() {
            assert!(start.elapsed() < Duration::from_secs(30), "{command:?} never listened");
            if server.has_ended() {
                return None;
            }
            thread::sleep(Duration::from_millis(5));
        }
        (!server.has_ended()).then_some(server)
    }

    /// Sends it a signal, such as `STOP` or `CONT`.
    pub fn signal(&self, name: &str) {
        let sent = Command::new("sh")
            .args(["-c", r#"kill -s "$0" "$1""#, name, &self.0.id().to_string()])
            .status();
        assert!(sent.is_ok_and(|status| status.success()), "could not send {name}");
    }

    fn has_ended(&mut self) -> bool {
        !matches!(self.0.try_wait(), Ok(None))
    }
}

impl Drop for Process {
    fn drop(&mut self) {
        // It may have ended already.
        _ = self.0.kill();
        _ = self.0.wait();
    }
}
