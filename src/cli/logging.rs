//! Messages on standard error: bare on a terminal, and timed in a log.

use std::io::{IsTerminal, Write};

use log::Level;

/// Does nothing if the program has a logger already. `FITMPI_LOG` sets the level.
pub fn start_logging() {
    let is_terminal = std::io::stderr().is_terminal();
    let mut builder = env_logger::Builder::from_env(env_logger::Env::new().filter_or("FITMPI_LOG", "info"));
    // The painter of plots would remark on every letter that its font lacks, and on lines too short to see.
    for painter in ["usvg", "resvg", "tiny_skia"] {
        builder.filter_module(painter, log::LevelFilter::Off);
    }
    builder.format(move |out, record| {
        // On a terminal, the line of the progress bar is wiped first.
        let lead = if is_terminal { "\r\x1b[K".into() } else { format!("{} ", out.timestamp_seconds()) };
        match record.level() {
            Level::Error => writeln!(out, "{}error: {}", if is_terminal { &lead } else { "" }, record.args()),
            Level::Warn => writeln!(out, "{lead}warning: {}", record.args()),
            _ => writeln!(out, "{lead}{}", record.args()),
        }
    });
    builder.try_init().ok();
}
