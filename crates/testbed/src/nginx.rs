//! nginx with `limit_req` and `limit_conn`, and its access log.

use std::fs;
use std::net::SocketAddr;
use std::time::{Duration, Instant};

use tempfile::TempDir;

use crate::process::{Process, command, free_address, locate};

/// What nginx lets through. It answers the rest with 429, or with 503 after [`Nginx::start_with_default_status`].
#[derive(Clone, Copy, Debug, Default)]
pub struct NginxLimits {
    /// Requests a second, and the burst.
    pub rate: Option<(u64, u64)>,
    /// Requests in progress.
    pub at_once: Option<usize>,
}

/// Answers every path with [`Nginx::BODY`], streamed in three parts over 20 ms, or for `/slow` over 200 ms.
#[derive(Debug)]
pub struct Nginx {
    /// Where it listens.
    pub address: SocketAddr,
    _process: Process,
    folder: TempDir,
}

impl Nginx {
    /// What a request that is let through gets.
    pub const BODY: &str = "one\ntwo\nthree\n";

    /// # Panics
    /// If nginx is missing or does not start.
    pub fn start(limits: NginxLimits) -> Self {
        Self::start_with(limits, "limit_req_status 429; limit_conn_status 429;")
    }

    /// As [`start`](Self::start), but it refuses with nginx's default status, 503.
    ///
    /// # Panics
    /// If nginx is missing or does not start.
    pub fn start_with_default_status(limits: NginxLimits) -> Self {
        Self::start_with(limits, "")
    }

    /// With no limits of its own, it serves a request only if `authorizer` answers a copy of its head with 2xx.
    ///
    /// # Panics
    /// If nginx is missing or does not start.
    pub fn start_behind(authorizer: SocketAddr) -> Self {
        Self::start_with(
            NginxLimits::default(),
            &format!(
                "auth_request /authorize;
            location = /authorize {{
                internal; auth_request off; proxy_pass http://{authorizer}/;
                proxy_pass_request_body off; proxy_set_header Content-Length '';
            }}"
            ),
        )
    }

    /// `directives` go into the `server` block.
    fn start_with(limits: NginxLimits, directives: &str) -> Self {
        let folder = TempDir::new().expect("make a folder for nginx");
        for _ in 0..5 {
            let address = free_address();
            fs::write(folder.path().join("nginx.conf"), configuration(address, limits, directives))
                .expect("write nginx.conf");
            let mut nginx = command("usr/sbin/nginx", "nginx-light");
            nginx.arg("-p").arg(folder.path()).args(["-c", "nginx.conf", "-e", "error.log"]);
            if let Some(process) = Process::serve(&mut nginx, address) {
                return Self { address, _process: process, folder };
            }
        }
        panic!("nginx does not start: {:?}", fs::read_to_string(folder.path().join("error.log")));
    }

    /// The access log, once it has at least `lines`. nginx writes a line just after it has sent the response.
    pub fn log(&self, lines: usize) -> Log {
        let start = Instant::now();
        loop {
            let text = fs::read_to_string(self.folder.path().join("access.log"))
                .expect("read the access log");
            let mut hits: Vec<_> = text.split_inclusive('\n').filter_map(Hit::parse).collect();
            if hits.len() >= lines {
                hits.sort_by(|a, b| a.arrived.total_cmp(&b.arrived));
                return Log(hits);
            }
            assert!(
                start.elapsed() < Duration::from_secs(10),
                "nginx logged {} of {lines} requests",
                hits.len()
            );
            std::thread::sleep(Duration::from_millis(5));
        }
    }
}

fn configuration(address: SocketAddr, limits: NginxLimits, directives: &str) -> String {
    let echo = locate("usr/lib/nginx/modules/ngx_http_echo_module.so", "nginx-light");
    let rate = limits.rate.map(|(rate, burst)| {
        format!("limit_req_zone $server_port zone=rate:1m rate={rate}r/s; limit_req zone=rate burst={burst} nodelay;")
    });
    let at_once = limits.at_once.map(|limit| {
        format!("limit_conn_zone $server_port zone=open:1m; limit_conn open {limit};")
    });
    let temporary = ["client_body", "proxy", "fastcgi", "uwsgi", "scgi"]
        .map(|kind| format!("{kind}_temp_path {kind};"));
    format!(
        "load_module {echo:?};
        daemon off; master_process off; pid nginx.pid; error_log error.log crit;
        events {{ worker_connections 4096; }}
        http {{
            log_format hits '$msec $request_time $status $uri'; access_log access.log hits;
            {} {} {}
            keepalive_requests 1000000;
            server {{
                listen {address} backlog=4096; {directives}
                set $gap 0.01; if ($uri = /slow) {{ set $gap 0.1; }}
                location / {{ echo one; echo_flush; echo_sleep $gap; echo two; echo_flush; echo_sleep $gap; echo three; }}
            }}
        }}",
        temporary.join(" "),
        rate.unwrap_or_default(),
        at_once.unwrap_or_default(),
    )
}

/// One request, as nginx saw it.
#[derive(Clone, Debug)]
pub struct Hit {
    /// In seconds since 1970.
    pub arrived: f64,
    /// Of the response.
    pub status: u16,
    /// Of the request.
    pub path: String,
}

impl Hit {
    fn parse(line: &str) -> Option<Self> {
        let [ended, took, status, path] =
            Vec::from_iter(line.strip_suffix('\n')?.split(' ')).try_into().ok()?;
        let arrived = ended.parse::<f64>().ok()? - took.parse::<f64>().ok()?;
        Some(Self { arrived, status: status.parse().ok()?, path: path.to_owned() })
    }
}

/// Requests in the order of their arrival.
#[derive(Clone, Debug)]
pub struct Log(pub Vec<Hit>);

impl Log {
    /// How many got `status`.
    pub fn count(&self, status: u16) -> usize {
        self.0.iter().filter(|hit| hit.status == status).count()
    }

    /// Those that arrived from `start` and before `end`, counted from the first.
    pub fn between(&self, start: Duration, end: Duration) -> Self {
        let first = self.0.first().map_or(0.0, |hit| hit.arrived);
        let span = first + start.as_secs_f64()..first + end.as_secs_f64();
        Self(self.0.iter().filter(|hit| span.contains(&hit.arrived)).cloned().collect())
    }
}
