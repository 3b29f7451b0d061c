//! redis-server, alone or as a cluster. It saves nothing.

use std::io::{BufRead, BufReader, Read, Write};
use std::net::{SocketAddr, TcpStream};
use std::time::{Duration, Instant};

use tempfile::TempDir;

use crate::process::{Process, command, free_address};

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
        let mut server = command("usr/bin/redis-server", "redis-server");
        server.args([
            "--bind",
            "127.0.0.1",
            "--save",
            "",
            "--port",
            &self.address.port().to_string(),
        ]);
        self.process = Process::serve(
            server.args(&self.options).current_dir(self.folder.path()),
            self.address,
        );
        self.process.is_some()
    }

    /// Three servers with a third of the slots each.
    pub fn cluster() -> [Self; 3] {
        let buses = [(); 3].map(|()| free_address().port().to_string());
        let nodes = buses
            .each_ref()
            .map(|bus| Self::start(&["--cluster-enabled", "yes", "--cluster-port", bus]));
        for (node, slots) in nodes.iter().zip(["0 5460", "5461 10922", "10923 16383"]) {
            node.run(&format!("CLUSTER ADDSLOTSRANGE {slots}"));
            node.run(&format!("CLUSTER MEET 127.0.0.1 {} {}", nodes[0].address.port(), buses[0]));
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
