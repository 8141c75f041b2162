//! Models behind the real `umbridge` server, on loopback.

use crate::case::{Case, Live, assert_close, wait_until};

const SHORT: &str = "--seed=1 --no-plots --init=eps --proposals=classic --chains=8 --burn=60 --steps=60";
const PARAMETERS: &str =
    "[parameters]\na = {value = 1, range = [-5, 5]}\nb = {value = 0.5, range = [-5, 5]}\n";
/// Takes a name for its files, and a port or 0. The package would listen on every interface.
const SERVER: &str = r#"
import os, socket, sys, time
import umbridge
from aiohttp import web

def line(a, b, stretch=2):
    if os.path.exists("slow"): time.sleep(0.02)
    if a > 1.5: raise ValueError("too high")
    return [a + b * stretch * t if b < 0.7 else float("nan") for t in range(3)]

class Line(umbridge.Model):
    def get_input_sizes(self, config): return [1, 1]
    def get_output_sizes(self, config): return [1, 2]
    def supports_evaluate(self): return True
    def __call__(self, inputs, config):
        print(file=open(sys.argv[1] + ".calls", "a"))
        values = line(inputs[0][0], inputs[1][0], config["grid"]["stretch"])
        return [values] if self.name == "wrong" else [values[:1], values[1:]]

if __name__ == "__main__":
    listener = socket.create_server(("127.0.0.1", int(sys.argv[2])))
    run = web.run_app
    web.run_app = lambda app, **_: run(app, sock=listener)
    print("listening on", listener.getsockname()[1], file=open(sys.argv[1] + ".port", "w"), flush=True)
    print("ready", file=sys.stderr, flush=True)
    umbridge.serve_models([Line("line"), Line("wrong")])
"#;

fn case() -> Case {
    let case = Case::new("");
    case.write("server.py", SERVER).write("d.csv", "y,dy\n1.2,0.3\n1.9,0.3\n3.1,0.3\n");
    case
}

/// The server, and its address in quotes.
fn serve(case: &Case, name: &str, port: &str) -> (Live, String) {
    let mut server = case.start(&format!("python server.py {name} {port}"));
    assert!(server.wait_for("ready"));
    (
        server,
        format!(
            "'http://127.0.0.1:{}'",
            case.read(&format!("{name}.port")).split_whitespace().last().unwrap()
        ),
    )
}

fn use_source(case: &Case, source: &str) {
    case.write("m.toml", format!("{PARAMETERS}[[experiment]]\ndata = 'd.csv'\n{source}"));
}

fn use_servers(case: &Case, urls: &str) {
    use_source(
        case,
        &format!("umbridge = {urls}\numbridge_model = 'line'\numbridge_config = {{ grid.stretch = 2 }}"),
    );
}

#[test]
fn a_served_model_gives_the_draws_of_the_function_although_its_servers_come_and_go() {
    let case = case();
    use_source(&case, "python = 'server.py:line'");
    let local = case.fit(SHORT);
    let ((first, one), (second, other)) = (serve(&case, "first", "0"), serve(&case, "second", "0"));
    use_servers(&case, &format!("[{one}, {other}]"));
    let live = case.write("slow", "").start(&format!("mpirun -n 2 fitmpi m.toml --store=served {SHORT}"));
    let calls =
        |name: &str| std::fs::metadata(case.path(&format!("{name}.calls"))).map_or(0, |file| file.len());
    wait_until(|| calls("first") > 20 && calls("second") > 20);
    drop(first);
    let before = calls("second");
    wait_until(|| calls("second") > before + 20);
    drop(second);
    case.run("rm slow").exits(0);
    let _third = serve(&case, "third", one.trim_end_matches('\'').rsplit(':').next().unwrap());
    live.finish().exits(0).says("answered with HTTP 500 Internal Server Error");
    let served = case.result("served");
    served.is_same_as(&local);
    assert!(calls("third") > 0 && local.number("/failed_evaluations") > 0.0);
    assert_eq!(served.summary["failed_evaluations"], local.summary["failed_evaluations"]);

    // The servers' addresses are no part of the model, and its configuration is.
    use_servers(&case, &one);
    case.run("fitmpi m.toml --store=served --resume").exits(0);
    case.edit("m.toml", "stretch = 2", "stretch = 3");
    case.run("fitmpi m.toml --store=served --resume")
        .exits(2)
        .says("`umbridge_config` of experiment 1 has changed");
}

#[test]
fn a_frozen_server_is_done_without() {
    let case = case();
    let ((_first, one), (second, other)) = (serve(&case, "first", "0"), serve(&case, "second", "0"));
    use_servers(&case, &format!("[{one}, {other}]"));
    let whole = case.fit(SHORT);
    let mut live =
        case.write("slow", "").start(&format!("fitmpi m.toml --store=frozen --parallel=6 {SHORT}"));
    assert!(live.wait_for("results in"));
    second.signal("STOP");
    case.run("rm slow").exits(0);
    live.finish().exits(0).says("was stuck");
    case.result("frozen").is_same_as(&whole);
}

#[test]
fn sizes_and_names_are_checked_at_the_start_and_the_servers_error_is_shown() {
    let case = case();
    let (server, url) = serve(&case, "only", "0");
    use_servers(&case, &url);
    assert_close(case.run("fitmpi m.toml --chisq").exits(0).last("nllf"), 0.06 / 0.18, 1e-12);
    for (old, new, message) in [
        ("umbridge_model = 'line'", "", "has the models line, wrong; choose one with `umbridge_model`"),
        ("'line'", "'lien'", "did you mean `line`?"),
        ("data =", "inputs = ['a', 'b', 'a']\ndata =", "input sizes [1, 1], but would be sent 3 numbers"),
        ("data =", "where = 'y < 3'\ndata =", "output sizes [1, 2], but must give 2 numbers"),
        ("'line'", "'wrong'", "InvalidOutput: Number of output vectors"),
        ("http://", "", "write `umbridge = \"http://host:4242\"`"),
    ] {
        use_servers(&case, &url);
        case.edit("m.toml", old, new);
        case.run("fitmpi m.toml").exits(2).says(message);
    }
    use_servers(&case, &url);
    drop(server);
    case.run("fitmpi m.toml").exits(2).says("cannot be reached");
    assert!(!case.path("m.fit").exists());
}

#[test]
fn a_server_that_stays_down_ends_the_launch_and_rejects_no_point() {
    let case = case();
    let (server, url) = serve(&case, "first", "0");
    use_servers(&case, &url);
    let whole = case.fit(SHORT);
    case.edit("m.toml", "data =", "umbridge_wait = '2s'\ndata =");
    let line = format!("fitmpi m.toml --store=cut --parallel=2 {SHORT}");
    let mut live = case.write("slow", "").start(&line);
    assert!(live.wait_for("results in"));
    drop(server);
    live.finish().exits(1).says("no server has answered").says("the same command carries on");
    case.run("rm slow").exits(0);
    let (_server, url) = serve(&case, "second", "0");
    use_servers(&case, &url);
    case.run(&line).exits(0).says("resuming");
    case.result("cut").is_same_as(&whole);
}
