//! redis-server, alone, as a cluster or as a sentinel. It saves nothing.
//!
//! If the variable `REDIS_SERVER` is set, it is the path of the program to run, such as Valkey's.

use std::io::{BufRead, BufReader, Read, Write};
use std::net::{SocketAddr, TcpListener, TcpStream};
use std::time::{Duration, Instant};

use tempfile::TempDir;

use crate::process::{Process, command, free_address};

/// A sentinel must have a file to keep its state in.
const SENTINEL_FILE: &str = "sentinel.conf";

/// A cluster's node also listens this far above its port. Redis 6 has no setting for that.
const BUS_OFFSET: u16 = 10_000;

fn free_address_with_bus() -> SocketAddr {
    let has_bus = |address: &SocketAddr| {
        let bus = address.port().checked_add(BUS_OFFSET);
        bus.is_some_and(|port| TcpListener::bind((address.ip(), port)).is_ok())
    };
    std::iter::repeat_with(free_address).take(1_000).find(has_bus).expect("find two free ports")
}

/// One server.
#[derive(Debug)]
pub struct Redis {
    /// Where it listens.
    pub address: SocketAddr,
    options: Vec<String>,
    process: Option<Process>,
    folder: TempDir,
}

impl Redis {
    /// `options` are redis-server's, such as `["--requirepass", "secret"]`.
    ///
    /// # Panics
    /// If redis-server is missing or does not start.
    pub fn start(options: &[&str]) -> Self {
        Self::start_at(free_address, options)
    }

    /// A sentinel that knows `primary` as `main`, and fails it over after half a second of silence.
    pub fn sentinel(primary: &Self) -> Self {
        let sentinel = Self::start(&[SENTINEL_FILE, "--sentinel"]);
        sentinel.run(&format!("SENTINEL MONITOR main 127.0.0.1 {} 1", primary.address.port()));
        sentinel.run("SENTINEL SET main down-after-milliseconds 500 failover-timeout 2000");
        sentinel
    }

    fn start_at(free_address: fn() -> SocketAddr, options: &[&str]) -> Self {
        let (options, folder) =
            (options.iter().map(|&option| option.into()).collect(), TempDir::new());
        let mut redis = Self {
            address: free_address(),
            options,
            process: None,
            folder: folder.expect("make a folder"),
        };
        for _ in 0..5 {
            if redis.try_to_start() {
                return redis;
            }
            redis.address = free_address();
        }
        panic!("redis-server does not start");
    }

    fn try_to_start(&mut self) -> bool {
        let program = std::env::var("REDIS_SERVER");
        let mut server =
            command(program.as_deref().unwrap_or("usr/bin/redis-server"), "redis-server");
        if self.options.first().is_some_and(|first| first == SENTINEL_FILE) {
            std::fs::write(self.folder.path().join(SENTINEL_FILE), "").expect("write a file");
        }
        server.args(&self.options).args([
            "--bind",
            "127.0.0.1",
            "--save",
            "",
            "--port",
            &self.address.port().to_string(),
        ]);
        self.process = Process::serve(server.current_dir(self.folder.path()), self.address);
        self.process.is_some()
    }

    /// Three servers with a third of the slots each.
    pub fn cluster() -> [Self; 3] {
        let nodes =
            [(); 3].map(|()| Self::start_at(free_address_with_bus, &["--cluster-enabled", "yes"]));
        for (node, slots) in nodes.iter().zip([0..=5_460, 5_461..=10_922, 10_923..=16_383]) {
            let slots = Vec::from_iter(slots.map(|slot: u16| slot.to_string()));
            node.run(&format!("CLUSTER ADDSLOTS {}", slots.join(" ")));
            node.run(&format!("CLUSTER MEET 127.0.0.1 {}", nodes[0].address.port()));
        }
        let start = Instant::now();
        while !nodes.iter().all(|node| node.run("CLUSTER INFO").contains("cluster_state:ok")) {
            assert!(start.elapsed() < Duration::from_secs(60), "the cluster never formed");
            std::thread::sleep(Duration::from_millis(50));
        }
        nodes
    }

    /// Like `redis://127.0.0.1:6379/`.
    pub fn url(&self) -> String {
        format!("redis://{}/", self.address)
    }

    /// With SIGKILL.
    pub fn kill(&mut self) {
        self.process = None;
    }

    /// Sends it a signal, such as `STOP` or `CONT`.
    pub fn signal(&self, name: &str) {
        self.process.as_ref().expect("it has been killed").signal(name);
    }

    /// Has a snapshot fail, after which it refuses writes.
    pub async fn fail_to_save(&self) {
        self.run(r#"CONFIG SET save "3600 1""#);
        // Only after it has answered, since it would not start with this in the way.
        std::fs::create_dir(self.folder.path().join("dump.rdb")).expect("make a folder");
        self.run("BGSAVE");
        crate::until(|| self.run("INFO persistence").contains("rdb_last_bgsave_status:err")).await;
    }

    /// How many connections it has had, apart from the one that asks.
    pub fn connections(&self) -> u64 {
        let stats = self.run("INFO stats");
        let count = stats.lines().find_map(|line| line.strip_prefix("total_connections_received:"));
        count.and_then(|count| count.parse::<u64>().ok()).expect("it counts its connections") - 1
    }

    /// Starts it again at the same address, empty.
    pub fn restart(&mut self) {
        self.kill();
        assert!(self.try_to_start(), "redis-server does not start again");
    }

    /// Runs a command whose words are separated by spaces. Returns its reply, if that is a string or a number.
    pub fn run(&self, command: &str) -> String {
        let exchange = || {
            let mut stream = TcpStream::connect(self.address)?;
            stream.set_read_timeout(Some(Duration::from_secs(10)))?;
            stream.write_all(format!("{command}\r\n").as_bytes())?;
            let (mut reader, mut line) = (BufReader::new(stream), String::new());
            reader.read_line(&mut line)?;
            assert!(!line.starts_with('-'), "{command}: {line}");
            let Some(Ok(length)) = line.strip_prefix('$').map(|length| length.trim().parse())
            else {
                return Ok(line[1..].trim().to_owned());
            };
            std::io::read_to_string(reader.take(length))
        };
        exchange().unwrap_or_else(|error: std::io::Error| panic!("{command}: {error}"))
    }

    /// How many scripts it has run, and the time that they took in all.
    pub fn scripts(&self) -> (u64, Duration) {
        let stats = self.run("INFO commandstats");
        let sum = |field: &str| -> u64 {
            let fields = stats
                .lines()
                .filter(|line| line.starts_with("cmdstat_eval"))
                .flat_map(|line| line.split([':', ',']));
            fields.filter_map(|text| text.strip_prefix(field)?.parse::<u64>().ok()).sum()
        };
        (sum("calls=") - sum("failed_calls="), Duration::from_micros(sum("usec=")))
    }
}
