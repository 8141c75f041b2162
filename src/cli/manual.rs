//! `fitmpi completions` and `fitmpi man`, both made from the same description as `--help`.

use std::io::Write;

use clap::{Arg, Command, ValueHint, value_parser};
use clap_complete::Shell;
use clap_mangen::Man;

use crate::config::catalogue::{ValueKind, find};
use crate::error::{Error, Result};

pub fn commands() -> [Command; 2] {
    let shell = Arg::new("SHELL").required(true).value_parser(value_parser!(Shell));
    [
        Command::new("completions")
            .about("Print a script with which a shell completes these words")
            .arg(shell),
        Command::new("man").about("Print the manual page; read it with `fitmpi man | man -l -`"),
    ]
}

/// Options check their own values, so clap has to be told which to offer.
fn with_values(command: Command) -> Command {
    let offer = |arg: Arg| match find(arg.get_id().as_str()).map(|spec| &spec.kind) {
        Some(ValueKind::Choice(choices)) => arg.value_parser(choices.to_vec()),
        Some(ValueKind::Path) => arg.value_hint(ValueHint::AnyPath),
        Some(ValueKind::OptionalPath) => arg.value_hint(ValueHint::DirPath),
        _ => arg,
    };
    command.mut_args(offer).mut_subcommands(with_values)
}

pub fn completions(command: Command, shell: Shell) -> String {
    let script = |command: Command, name: &'static str| {
        let mut script = Vec::new();
        clap_complete::generate(shell, &mut with_values(command.name(name)), name, &mut script);
        String::from_utf8_lossy(&script).into_owned()
    };
    // The generated scripts of zsh and fish cannot take either a model or a subcommand as the first
    // word, so there each gets a script of its own. A Bumps script's arguments would hide the options.
    let fit = Command::default().args(command.get_arguments().filter(|arg| arg.get_id() != "ARGUMENTS"));
    let others = Command::default().disable_help_subcommand(true).subcommands(command.get_subcommands());
    match shell {
        Shell::Fish => script(fit, "fitmpi") + &script(others, "fitmpi"),
        Shell::Zsh => {
            let names: Vec<&str> = command.get_subcommands().map(Command::get_name).collect();
            let scripts = script(fit, "fitmpi-fit") + &script(others, "fitmpi-other");
            format!("#compdef fitmpi\n{scripts}{}", ZSH_CHOICE.replace("NAMES", &names.join("|")))
        }
        _ => script(command, "fitmpi"),
    }
}

const ZSH_CHOICE: &str = r#"
_fitmpi() {
    if (( CURRENT > 2 )) && [[ $words[2] == (NAMES) ]]; then
        _fitmpi-other "$@"
    else
        local ret=1
        (( CURRENT == 2 )) && _fitmpi-other_commands && ret=0
        _fitmpi-fit "$@" || return ret
    fi
}
if [[ $funcstack[1] == _fitmpi ]]; then _fitmpi "$@"; else compdef _fitmpi fitmpi; fi
"#;

/// One page, with a section for each subcommand.
pub fn page(command: Command) -> Result<String> {
    let mut page = Vec::new();
    write_page(command, &mut page).map_err(|cause| Error::Run(format!("cannot make the page: {cause}")))?;
    Ok(String::from_utf8_lossy(&page).into())
}

fn write_page(command: Command, page: &mut Vec<u8>) -> std::io::Result<()> {
    let man = Man::new(command.clone()).source(concat!("fitmpi ", env!("CARGO_PKG_VERSION")));
    man.render_title(page)?;
    man.render_name_section(page)?;
    writeln!(page, ".SH SYNOPSIS\n.nf\n{}\n.fi", super::arguments::USAGE.join("\n"))?;
    man.render_description_section(page)?;
    man.render_options_section(page)?;
    writeln!(page, ".SH COMMANDS")?;
    for subcommand in command.get_subcommands() {
        let name = format!("fitmpi {}", subcommand.get_name());
        // The options of a fit, which have headings, are listed above.
        let own = subcommand.clone().disable_help_flag(true).mut_args(|arg| {
            let is_hidden = arg.is_hide_set() || arg.get_help_heading().is_some();
            arg.hide(is_hidden)
        });
        let (man, mut section) = (Man::new(own), Vec::new());
        man.render_description_section(&mut section)?;
        man.render_options_section(&mut section)?;
        if subcommand.get_after_help().is_some() {
            man.render_extra_section(&mut section)?;
        }
        writeln!(page, ".SS \"{name}\"")?;
        for line in String::from_utf8_lossy(&section).lines() {
            writeln!(page, "{}", if line.starts_with(".SH") { ".PP" } else { line })?;
        }
    }
    writeln!(page, ".SH \"EXIT STATUS\"\n{}", super::arguments::EXIT_CODES)
}
