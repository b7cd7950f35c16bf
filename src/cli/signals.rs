//! Requests to stop: Ctrl-C, and the `SIGTERM` that schedulers and `mpirun` send.

use std::path::PathBuf;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::{Duration, Instant};

use hpadapt::files::OutputFile;

use super::terminal;

/// `timeout` and schedulers may signal a process and then its group, so a `SIGTERM` this soon after
/// the first request is that same request.
const ECHO: Duration = Duration::from_secs(1);

/// A request to stop, with the exit status that the shells' convention gives to its signal.
#[derive(Clone, Copy, PartialEq)]
enum Request {
    Interrupt = 130,
    #[cfg_attr(not(unix), allow(dead_code))]
    Terminate = 143,
}

/// A flag that the first request sets. The second ends the process, and leaves no half-written
/// file in the folder `out`.
pub(super) fn cancel_flag(out: Option<PathBuf>) -> Arc<AtomicBool> {
    let flag = Arc::new(AtomicBool::new(false));
    let cancelled = flag.clone();
    let mut first: Option<Instant> = None;
    listen(move |request| match first {
        None => {
            first = Some(Instant::now());
            cancelled.store(true, Ordering::Relaxed);
            let again = match request {
                Request::Interrupt => "press Ctrl-C",
                Request::Terminate => "send the signal",
            };
            terminal::remark(
                "note",
                &format!("stopping after this step; {again} again to stop at once"),
            );
        }
        Some(first) if request == Request::Terminate && first.elapsed() < ECHO => {}
        Some(_) => {
            out.iter().for_each(|folder| OutputFile::discard_drafts(folder));
            std::process::exit(request as i32);
        }
    });
    flag
}

/// Has another thread call `handler` for each request. If that cannot be set up, a signal ends the
/// process at once, which leaves the last checkpoint.
#[cfg(unix)]
fn listen(mut handler: impl FnMut(Request) + Send + 'static) {
    use signal_hook::consts::{SIGINT, SIGTERM};

    let wanted = [SIGINT, SIGTERM].into_iter().filter(|&signal| !is_ignored(signal));
    let Ok(mut signals) = signal_hook::iterator::Signals::new(wanted) else { return };
    _ = std::thread::Builder::new().spawn(move || {
        for signal in &mut signals {
            handler(if signal == SIGINT { Request::Interrupt } else { Request::Terminate });
        }
    });
}

#[cfg(not(unix))]
fn listen(mut handler: impl FnMut(Request) + Send + 'static) {
    _ = ctrlc::set_handler(move || handler(Request::Interrupt));
}

/// Whether the parent has asked that a signal be ignored, as a shell does for a job in the background.
#[cfg(unix)]
#[allow(unsafe_code)]
fn is_ignored(signal: libc::c_int) -> bool {
    // SAFETY: zeros are a valid `sigaction`, and with no new action the call only fills it in. No
    // safe wrapper can ask for the present action without setting one.
    unsafe {
        let mut present: libc::sigaction = std::mem::zeroed();
        libc::sigaction(signal, std::ptr::null(), &mut present) == 0
            && present.sa_sigaction == libc::SIG_IGN
    }
}
