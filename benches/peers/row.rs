//! A row of the benchmark: one load, its contenders taking turns, and the figures that come of it.

pub const OURS: &str = "baton-sync";

/// A contender. A `*` at the end of its name says that it lets newcomers overtake waiters.
pub trait Named {
    const NAME: &str;
}

/// Runs about the given number of operations, and returns the nanoseconds that each took.
pub type Load = Box<dyn Fn(u64) -> f64>;

/// Whom our time is divided by.
#[derive(Clone, Copy)]
pub enum Against {
    Best,
    BestFifo,
    Tokio,
}

impl Against {
    fn includes(self, peer: &str) -> bool {
        match self {
            Self::Best => true,
            Self::BestFifo => !peer.ends_with('*'),
            Self::Tokio => peer == "tokio",
        }
    }
}

pub struct Row {
    pub name: &'static str,
    pub operations: u64,
    /// Ours first.
    pub contenders: Vec<(&'static str, Load)>,
}

/// One contender's nanoseconds per operation.
#[derive(Clone, Copy)]
pub struct Timing {
    pub name: &'static str,
    pub median: f64,
    /// Half the interquartile range, as a share of the median.
    pub spread: f64,
}

impl Row {
    /// One run: a warm-up, then `rounds` rounds in which every contender has a turn, each round starting with another.
    pub fn run(&self, rounds: usize, operations: u64) -> Vec<Timing> {
        let count = self.contenders.len();
        let mut samples = vec![Vec::new(); count];
        for round in 0..=rounds {
            for turn in (0..count).map(|turn| (turn + round) % count) {
                let time = self.contenders[turn].1(operations);
                samples[turn].extend((round > 0).then_some(time));
            }
        }
        let timing = |(&(name, _), mut times): (&(&'static str, Load), Vec<f64>)| {
            times.sort_by(f64::total_cmp);
            let median = times[rounds / 2];
            Timing {
                name,
                median,
                spread: (times[rounds * 3 / 4] - times[rounds / 4]) / 2.0 / median,
            }
        };
        self.contenders.iter().zip(samples).map(timing).collect()
    }
}

/// A row and its runs. The machine drifts between runs, so times are only ever compared within one.
pub struct Measured<'a> {
    pub row: &'a Row,
    pub runs: Vec<Vec<Timing>>,
}

impl Measured<'_> {
    /// The run that stands for the row: the one with the median ratio to the best peer.
    pub fn timings(&self) -> &[Timing] {
        let mut runs = Vec::from_iter(&self.runs);
        let key = |run| ratio(run, Against::Best).expect("every row has a peer");
        runs.sort_by(|a, b| key(a).total_cmp(&key(b)));
        runs[runs.len() / 2]
    }

    pub fn rival(&self, against: Against) -> Option<Timing> {
        fastest(self.timings(), against)
    }

    pub fn ratio(&self, against: Against) -> Option<f64> {
        ratio(self.timings(), against)
    }
}

/// Our time divided by the rival's.
fn ratio(run: &[Timing], against: Against) -> Option<f64> {
    Some(run[0].median / fastest(run, against)?.median)
}

fn fastest(timings: &[Timing], against: Against) -> Option<Timing> {
    timings[1..]
        .iter()
        .filter(|peer| against.includes(peer.name))
        .min_by(|a, b| a.median.total_cmp(&b.median))
        .copied()
}

pub fn median(values: impl IntoIterator<Item = f64>) -> f64 {
    let mut values = Vec::from_iter(values);
    values.sort_by(f64::total_cmp);
    values[values.len() / 2]
}
