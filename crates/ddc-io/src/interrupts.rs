//! Ctrl-C and SIGTERM, while some run wants to save its work first.
//!
//! `timeout` and Slurm's `srun` send each signal twice within moments. So no SIGTERM ends the process while a run is watched, and only a Ctrl-C does
//! that comes a second after the first signal.

use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, LazyLock, Mutex, MutexGuard, PoisonError};
use std::time::Duration;

use signal_hook::consts::{SIGINT, SIGTERM};
use signal_hook::flag::{register, register_conditional_default};

const TICK: Duration = Duration::from_millis(100);
const TICKS_OF_GRACE: usize = 10;

/// The handlers are the process's, and cannot be taken away again.
#[derive(Debug, Default)]
struct Handlers {
    are_set: bool,
    watches: usize,
    /// Those since the last signal was first seen.
    ticks: usize,
    has_signal: Arc<AtomicBool>,
    ends_on_interrupt: Arc<AtomicBool>,
    ends_on_termination: Arc<AtomicBool>,
}

fn handlers() -> MutexGuard<'static, Handlers> {
    static HANDLERS: LazyLock<Mutex<Handlers>> = LazyLock::new(Mutex::default);
    HANDLERS.lock().unwrap_or_else(PoisonError::into_inner)
}

impl Handlers {
    fn end_on_signals(&self, ends: bool) {
        self.ends_on_interrupt.store(ends, Ordering::SeqCst);
        self.ends_on_termination.store(ends, Ordering::SeqCst);
    }

    fn set(&mut self) -> std::io::Result<()> {
        for (signal, ends) in [(SIGINT, &self.ends_on_interrupt), (SIGTERM, &self.ends_on_termination)] {
            register_conditional_default(signal, ends.clone())?;
            register(signal, self.has_signal.clone())?;
        }
        // A run that is stuck asks nothing, so a thread keeps the time.
        std::thread::Builder::new().name("ddc interrupts".into()).spawn(|| {
            loop {
                std::thread::sleep(TICK);
                handlers().tick();
            }
        })?;
        self.are_set = true;
        Ok(())
    }

    fn tick(&mut self) {
        self.ticks = if self.has_signal.load(Ordering::SeqCst) { self.ticks + 1 } else { 0 };
        if self.ticks > TICKS_OF_GRACE {
            self.ends_on_interrupt.store(true, Ordering::SeqCst);
        }
    }
}

/// While there is one, a signal is only noted.
#[derive(Debug)]
pub(crate) struct Watch(Arc<AtomicBool>);

impl Watch {
    pub(crate) fn new() -> std::io::Result<Self> {
        let mut handlers = handlers();
        if !handlers.are_set {
            handlers.set()?;
        }
        if handlers.watches == 0 {
            handlers.has_signal.store(false, Ordering::SeqCst);
            handlers.ticks = 0;
            handlers.end_on_signals(false);
        }
        handlers.watches += 1;
        Ok(Self(handlers.has_signal.clone()))
    }

    pub(crate) fn has_signal(&self) -> bool {
        self.0.load(Ordering::Relaxed)
    }
}

impl Drop for Watch {
    fn drop(&mut self) {
        let mut handlers = handlers();
        handlers.watches -= 1;
        if handlers.watches == 0 {
            handlers.end_on_signals(true);
        }
    }
}
