//! HAProxy with a limit on the rate of each client's requests.

use std::fs::{self, File};
use std::net::SocketAddr;
use std::time::Duration;

use tempfile::TempDir;

use crate::process::{Process, command, free_address};

/// Answers every path with 200 and a short body, or with 429 when the client is over the limit.
///
/// It estimates a sliding window from the counts of the current period and the one before. Refused requests count too,
/// so a client that stays over the limit is refused every time. No response says anything of the limit.
#[derive(Debug)]
pub struct HaProxy {
    /// Where it listens.
    pub address: SocketAddr,
    _process: Process,
    _folder: TempDir,
}

impl HaProxy {
    /// Lets through `count` requests in each `period`, which is rounded down to whole milliseconds.
    ///
    /// # Panics
    /// If haproxy is missing or does not start.
    pub fn start(count: u64, period: Duration) -> Self {
        let folder = TempDir::new().expect("make a folder for haproxy");
        let [file, errors] = ["haproxy.cfg", "error.log"].map(|name| folder.path().join(name));
        for _ in 0..5 {
            let address = free_address();
            fs::write(&file, configuration(address, count, period)).expect("write haproxy.cfg");
            let mut haproxy = command("usr/sbin/haproxy", "haproxy");
            // `-db` keeps it in the foreground. Without `-dR` it would share a port that another haproxy has taken.
            haproxy.args(["-db", "-dR", "-f"]).arg(&file);
            haproxy.stderr(File::create(&errors).expect("make error.log"));
            if let Some(process) = Process::serve(&mut haproxy, address) {
                return Self { address, _process: process, _folder: folder };
            }
        }
        panic!("haproxy does not start: {:?}", fs::read_to_string(errors));
    }
}

fn configuration(address: SocketAddr, count: u64, period: Duration) -> String {
    let period = period.as_millis();
    // A client's entry must outlast the two periods that its rate is estimated from.
    let expire = 3 * period;
    format!(
        "defaults
            mode http
            timeout connect 5s
            timeout client 50s
            timeout server 50s
        frontend limited
            bind {address}
            stick-table type ip size 100k expire {expire}ms store http_req_rate({period}ms)
            http-request track-sc0 src
            http-request deny deny_status 429 if {{ sc_http_req_rate(0) gt {count} }}
            http-request return status 200 content-type text/plain string ok\n"
    )
}
