//! A driver, what its lock guards, and what it leaves to be done outside that lock.

use std::boxed::Box;
use std::collections::VecDeque;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::{Arc, Weak};
use std::task::Waker;

use slab::Slab;

use super::clock::Timeline;
use super::timer::Timer;
use crate::Semaphore;
use crate::diagnostics::{Origin, Primitive};
use crate::sys::Lock;
use crate::sys::atomic::AtomicBool;
use crate::throttle::engine::{Compact, Engine, Settings, WaiterId, WaiterMap};
use crate::throttle::nanos::Nanos;
use crate::throttle::report::{Event, Reporter};
use crate::throttle::sharing::{Eviction, Places, Proxies, QueueBound};

/// One throttle, or one key of a keyed one.
pub(crate) struct Driver {
    pub(crate) config: Arc<Config>,
    pub(super) state: Lock<State>,
}

/// What a driver is made with. Keys with the same limits share one.
pub(crate) struct Config {
    pub(crate) timeline: Timeline,
    /// Those that a driver starts with.
    pub(crate) settings: Settings,
    pub(crate) reporter: Reporter,
    /// `None` unless it is a key.
    pub(crate) key_group: Option<KeyGroup>,
    /// Whether a request has waited at any driver with this configuration. Until then a request tries to go before it
    /// clones its waker. Either order gives the same result, so this pairs with nothing.
    has_had_waiters: AtomicBool,
    pub(crate) primitive: Primitive,
}

/// What the keys of one keyed throttle have in common.
#[derive(Clone)]
pub(crate) struct KeyGroup {
    pub(super) shared: Option<Arc<Driver>>,
    pub(super) queue_bound: Option<Arc<Lock<QueueBound<Weak<Driver>>>>>,
}

pub(super) enum State {
    Compact(Compact),
    Expanded(Box<Expanded>),
}

pub(super) struct Expanded {
    pub(super) engine: Engine,
    pub(super) shell: Shell,
    /// `None` unless it is a key that shares something.
    pub(super) key: Option<Box<KeyState>>,
}

/// What it takes to carry out an engine's effects.
pub(super) struct Shell {
    /// Each is taken when it is used, and comes back with the next poll.
    pub(super) wakeups: WaiterMap<Wakeup>,
    pub(super) timer: Timer,
    /// Whether the timer was set anew once its clock had waiters in a runtime that can stand still, and elsewhere too.
    pub(super) has_standby: bool,
    /// Those who wait for the throttle to be idle wait for this to close.
    pub(super) idle: Option<Arc<Semaphore>>,
    /// Of a shared throttle: the keys that have waiters, which must hear if it closes or shrinks.
    pub(super) waiting_keys: Slab<Weak<Driver>>,
}

/// How to wake a waiter.
pub(super) enum Wakeup {
    Task(Waker),
    /// The waiter is the proxy of this key.
    Key(Weak<Driver>),
}

#[derive(Default)]
pub(super) struct KeyState {
    pub(super) proxies: Proxies,
    pub(super) places: Places,
    /// Its index in the shared throttle's `waiting_keys`.
    pub(super) waiting_index: Option<usize>,
}

/// Something to do once the locks are released.
pub(super) enum Action {
    Wake(Waker),
    CloseIdle(Arc<Semaphore>),
    /// Wakes those who wait for the throttle to be idle, so that they dispatch and look again.
    RecheckIdle(Arc<Semaphore>),
    Tell(Weak<Driver>, Message),
}

/// Something for a driver to do under its own lock.
#[derive(Clone, Copy)]
pub(super) enum Message {
    /// To a key: its proxy has been invited or refused, now or after the key's last turn.
    Dispatch,
    /// To a key: the shared throttle has closed, or its budget has changed.
    RefuseHopeless,
    Evict(Eviction),
    /// Make the sleep for this generation of the timer.
    SetTimer(u64),
    /// The sleep for this generation of the timer has ended.
    TimerFired(u64),
    /// The same, from a clock that must not be called until its wake-up is over.
    TimerFiredInClock(u64),
    /// The second sleep of such a clock has ended.
    BackstopFired(u64),
    /// The clock cannot be called from here, so a task must be woken to call it: the front waiter's, or all of them.
    WakeFront,
    WakeAll,
}

/// A queue of [`Action`]s. Performing one may add more, which is how keys take turns without recursion.
#[derive(Default)]
#[must_use = "they must be performed"]
pub(crate) struct Actions {
    /// The usual single action needs no allocation.
    first: Option<Action>,
    #[allow(clippy::box_collection, reason = "it keeps the usual case to one word")]
    rest: Option<Box<VecDeque<Action>>>,
    /// A polling task's new waker and its former one. Dropping a waker is foreign code too, so they are dropped with this.
    pub(super) waker: Option<Wakeup>,
    pub(super) former_waker: Option<Wakeup>,
    /// Whether they are performed in a waiter's poll, which is where every clock can sleep.
    pub(super) in_poll: bool,
}

impl Actions {
    #[inline]
    pub(crate) fn in_poll() -> Self {
        Self { in_poll: true, ..Self::default() }
    }

    #[inline]
    pub(super) fn is_empty(&self) -> bool {
        self.first.is_none() && self.rest.as_ref().is_none_or(|rest| rest.is_empty())
    }

    #[inline]
    pub(super) fn push(&mut self, action: Action) {
        if self.is_empty() {
            self.first = Some(action);
        } else {
            self.rest.get_or_insert_default().push_back(action);
        }
    }

    pub(super) fn tell(&mut self, driver: &Arc<Driver>, message: Message) {
        self.push(Action::Tell(Arc::downgrade(driver), message));
    }

    #[inline]
    pub(super) fn pop(&mut self) -> Option<Action> {
        self.first.take().or_else(|| self.rest.as_mut()?.pop_front())
    }
}

impl Shell {
    /// Wakes a waiter unless it has been woken already. If it is a proxy, its key is told to dispatch.
    #[inline]
    pub(super) fn wake(&mut self, id: WaiterId, actions: &mut Actions) {
        match self.wakeups.remove(id) {
            Some(Wakeup::Task(waker)) => actions.push(Action::Wake(waker)),
            Some(Wakeup::Key(key)) => actions.push(Action::Tell(key, Message::Dispatch)),
            None => {}
        }
    }

    pub(super) fn tell_waiting_keys(&self, message: Message, actions: &mut Actions) {
        for (_, key) in &self.waiting_keys {
            actions.push(Action::Tell(key.clone(), message));
        }
    }
}

impl State {
    #[inline]
    pub(super) fn expanded(&mut self) -> Option<&mut Expanded> {
        match self {
            Self::Compact(_) => None,
            Self::Expanded(expanded) => Some(expanded),
        }
    }

    /// The whole state, with its engine moved forward to `now`.
    #[inline]
    pub(super) fn expand(&mut self, config: &Config, now: Nanos) -> &mut Expanded {
        if let Self::Compact(compact) = self {
            *self = Self::Expanded(Expanded::new(compact, config, now));
        }
        let expanded = self.expanded().expect("it has just been expanded");
        expanded.engine.advance(now);
        expanded
    }
}

impl Expanded {
    #[cold]
    fn new(compact: &mut Compact, config: &Config, now: Nanos) -> Box<Self> {
        let (wakeups, has_standby, idle, waiting_keys) = Default::default();
        let shell = Shell { wakeups, timer: Timer::unset(0), has_standby, idle, waiting_keys };
        Box::new(Self { engine: compact.expand(&config.settings, now), shell, key: None })
    }
}

impl KeyGroup {
    pub(crate) fn new(shared: Option<Arc<Driver>>, max_queue: Option<usize>) -> Self {
        let queue_bound = max_queue.map(|places| Arc::new(Lock::new(QueueBound::new(places))));
        Self { shared, queue_bound }
    }
}

impl Config {
    pub(crate) fn new(
        timeline: Timeline,
        settings: Settings,
        reporter: Reporter,
        key_group: Option<KeyGroup>,
        origin: Origin,
    ) -> Arc<Self> {
        let (has_had_waiters, primitive) = (AtomicBool::new(false), Primitive::of(origin, 0));
        Arc::new(Self { timeline, settings, reporter, key_group, has_had_waiters, primitive })
    }

    /// The configuration of a key that has limits of its own.
    pub(crate) fn with_settings(&self, settings: Settings) -> Arc<Self> {
        let (timeline, reporter) = (self.timeline.clone(), self.reporter.clone());
        Self::new(timeline, settings, reporter, self.key_group.clone(), self.primitive.origin())
    }

    /// The configuration of a new key. One with slots can hang while the others go on, so diagnostics need it to have its own.
    pub(crate) fn for_key(self: &Arc<Self>) -> Arc<Self> {
        let Settings { max_concurrent, min_concurrent, .. } = self.settings;
        let has_slots = max_concurrent != usize::MAX || min_concurrent.is_some();
        match cfg!(feature = "diagnostics") && has_slots {
            true => self.with_settings(self.settings.clone()),
            false => Arc::clone(self),
        }
    }

    #[inline]
    pub(super) fn has_had_waiters(&self) -> bool {
        self.has_had_waiters.load(Relaxed)
    }

    #[inline]
    pub(super) fn note_waiter(&self) {
        if !self.has_had_waiters() {
            self.has_had_waiters.store(true, Relaxed);
        }
    }

    #[inline]
    pub(crate) fn shared(&self) -> Option<&Arc<Driver>> {
        self.key_group.as_ref()?.shared.as_ref()
    }
}

/// The present time by a driver's own clock, and by that of its shared throttle if it has one.
#[derive(Clone, Copy)]
pub(super) struct Now {
    pub(super) own: Nanos,
    pub(super) shared: Nanos,
}

impl Driver {
    pub(crate) fn new(config: Arc<Config>) -> Arc<Self> {
        let state = Lock::new(State::Compact(Compact::new(&config.settings)));
        Arc::new(Self { config, state })
    }

    #[inline]
    pub(super) fn now(&self) -> Now {
        let shared = self.config.shared().map_or(0, |shared| shared.config.timeline.now());
        Now { own: self.config.timeline.now(), shared }
    }

    /// This driver, and then its shared throttle's if it has one.
    #[inline]
    pub(crate) fn and_shared(self: &Arc<Self>) -> impl Iterator<Item = &Arc<Self>> {
        std::iter::once(self).chain(self.config.shared())
    }

    #[inline]
    pub(crate) fn report(&self, event: impl FnOnce() -> Event) {
        self.config.reporter.report(event);
    }
}
