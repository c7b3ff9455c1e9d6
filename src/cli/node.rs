//! `peerlab node`

use std::collections::BTreeSet;
use std::net::{Ipv4Addr, SocketAddr, SocketAddrV4, ToSocketAddrs};
use std::path::{Path, PathBuf};

use serde_json::json;

use super::exit::Status;
use super::logging;
use super::scenario_args::assignment;
use super::terminal::{self, Stream};
use crate::actor::{Duration, Footing, Key, SettingError};
use crate::experiment::{Error, Lab};
use crate::runtime::DetectorSpec;
use crate::runtime::node::{self, DiskFolder, NodeConfig, NodeError, Output, Secret, can_reach, is_single_host};
use crate::scenario::{Plan, Purpose, Scenario, ScenarioError};
use crate::text::{counted, for_json_reader, for_terminal};

const AFTER_HELP: &str = r#"Write one operation a line on standard input; replies come on standard output:
  {"op": "put", "key": "colour", "value": "green"}
  {"op": "get", "key": "colour", "id": 7, "timeout": "5s"}
  {"op": "status"}
  {"op": "leave"}

SIGTERM or Ctrl-C makes the node leave gracefully; the exit status is 1 if it could not hand over its keys.
Only nodes with the same secret can talk to each other."#;

/// How many bytes may wait for a reader of standard output, and of standard error.
const OUTPUT_BACKLOG: usize = 8 << 20;
const LOG_BACKLOG: usize = 1 << 20;
/// How long a node that has ended waits for each of those readers.
const READER_PATIENCE: std::time::Duration = std::time::Duration::from_secs(2);

/// The tables that can bear on a node. A protocol may work out its settings from the last two.
const SETTABLE: [&str; 8] = [
    "protocol",
    "overlay",
    "detector",
    "population.peers",
    "topology",
    "network.connections.buffer",
    "network.connections.timeout",
    "network.connections.keep_alive",
];

#[derive(clap::Args)]
#[command(after_help = AFTER_HELP, group = clap::ArgGroup::new("what").required(true))]
pub(super) struct Arguments {
    /// The protocol to run, by its kind, such as chord
    #[arg(long, value_name = "KIND", group = "what")]
    protocol: Option<String>,
    /// Run the protocol of this scenario, with its settings and its failure detector
    #[arg(long, value_name = "SCENARIO", group = "what")]
    scenario: Option<PathBuf>,
    /// Override a key, as in protocol.replicas=5 or detector.interval=1s
    #[arg(long = "set", value_name = "KEY=VALUE", value_parser = assignment)]
    overrides: Vec<(String, String)>,
    /// The IPv4 address and UDP port that other nodes reach this one at. A port alone is on
    /// 127.0.0.1, and port 0 is any that is free
    #[arg(long, value_name = "ADDRESS", default_value = "127.0.0.1:0", value_parser = address)]
    listen: SocketAddrV4,
    /// A running node to join through; the first node has none. For a protocol that runs on a
    /// given graph, a neighbour. It can be repeated
    #[arg(long = "contact", value_name = "ADDRESS", value_parser = address)]
    contacts: Vec<SocketAddrV4>,
    /// A server, for a protocol that has them. It can be repeated [default: the contacts]
    #[arg(long = "server", value_name = "ADDRESS", value_parser = address)]
    servers: Vec<SocketAddrV4>,
    /// Be one of the protocol's servers, such as a host server, and not a peer
    #[arg(long)]
    as_server: bool,
    /// This peer's capacity, where the scenario's topology gives each peer one
    #[arg(long, value_name = "NUMBER")]
    capacity: Option<f64>,
    /// Keep the peer's disk in this folder, which is new, empty or from an earlier start [default: in memory]
    #[arg(long, value_name = "DIR")]
    disk: Option<PathBuf>,
    /// The file with the secret that all nodes of the network share [default: peerlab/secret in the user's
    /// configuration folder, made on first use]
    #[arg(long, value_name = "FILE")]
    secret: Option<PathBuf>,
    /// Give up if no contact or server has answered in this long
    #[arg(long, value_name = "DURATION", default_value = "10s")]
    patience: Duration,
}

fn address(text: &str) -> Result<SocketAddrV4, String> {
    const FORM: &str = "write it like 127.0.0.1:7000, or give a port alone";
    if text.bytes().all(|byte| byte.is_ascii_digit()) {
        let port = text.parse().map_err(|_| "a port is a number from 0 to 65535")?;
        return Ok(SocketAddrV4::new(Ipv4Addr::LOCALHOST, port));
    }
    let mut found = text.to_socket_addrs().map_err(|error| format!("{error}; {FORM}"))?;
    match found.find(SocketAddr::is_ipv4) {
        Some(SocketAddr::V4(address)) if is_single_host(address) => Ok(address),
        Some(_) => Err("a node is known by its address, so this must name one host; give that host's own".into()),
        None => Err(format!("nodes speak IPv4 only; {FORM}")),
    }
}

pub(super) fn execute(lab: &Lab, arguments: &Arguments) -> Result<Status, Error> {
    let plan = arguments.plan(lab)?;
    let config = arguments.config(&plan)?;
    let secret = arguments.secret.as_deref().map_or_else(Secret::of_user, Secret::read);
    let secret = secret.map_err(|cause| ScenarioError::new("--secret", cause))?;
    let open = |path: &Path| {
        DiskFolder::open(path, plan.program.name())
            .map_err(|cause| ScenarioError::new(format!("--disk {}", path.display()), cause))
    };
    let disk = arguments.disk.as_deref().map(open).transpose()?;
    let (output, log) = outputs().map_err(|error| Error::Limit(NodeError::System(error).to_string()))?;
    let warn = |words: &str| log.push_unless_full(warning(words));
    let fail = |words: &str| log.push(format!("{} {}", Stream::Err.red("error:"), for_terminal(words)));
    let is_durable = disk.as_ref().and_then(|_| plan.file.protocol.get("durable")?.as_bool());
    if is_durable == Some(false) {
        warn("new values are not kept on the disk; add --set protocol.durable=true");
    }
    plan.warnings.iter().for_each(|words| warn(words));
    if secret.is_exposed() {
        warn(&format!("every user of this machine can read {}; restrict it with `chmod 600`", secret.path.display()));
    }
    let served = node::serve(&*plan.program, &plan.world, (&config, &secret), disk, &output, &warn);
    let status = match served {
        Ok(keys) if keys.is_empty() => Status::Fine,
        Ok(keys) if is_durable == Some(true) => {
            warn(&format!("{}; the node's disk still has them", not_handed_over(&keys)));
            Status::Fine
        }
        Ok(keys) => {
            fail(&format!("{}; they are lost, unless another node already had a copy", not_handed_over(&keys)));
            Status::Failed
        }
        Err(error) => {
            fail(&error.to_string());
            if matches!(error, NodeError::Panic(_)) { Status::Failed } else { Status::BadInput }
        }
    };
    if let unwritten @ 1.. = output.flush(READER_PATIENCE) {
        log.push(warning(&format!(
            "standard output is not being read; the node ends without {}",
            counted(unwritten, "line")
        )));
    }
    log.flush(READER_PATIENCE);
    Ok(status)
}

/// Standard output and standard error, which can neither block nor stop the node.
fn outputs() -> std::io::Result<(Output, Output)> {
    node::block_terminal_stops()?;
    let print = |line: &str| terminal::print(&format!("{}\n", for_json_reader(line)));
    let output =
        Output::spawn(OUTPUT_BACKLOG, print, |lines| json!({ "event": "dropped", "lines": lines }).to_string())?;
    let notice = |lines| warning(&format!("standard error was not being read; lines dropped: {lines}"));
    let log = Output::spawn(LOG_BACKLOG, terminal::tell, notice)?;
    logging::send_to(&log);
    Ok((output, log))
}

fn not_handed_over(keys: &BTreeSet<Key>) -> String {
    const NAMED: usize = 5;
    let named: Vec<String> = keys.iter().take(NAMED).map(|key| key.0.to_string()).collect();
    let others = if keys.len() > NAMED { ", and the others in the line \"left\"" } else { "" };
    format!("no other node confirmed taking over {} ({}{others})", counted(keys.len(), "key"), named.join(", "))
}

fn warning(words: &str) -> String {
    format!("{} {}", Stream::Err.yellow("warning:"), for_terminal(words))
}

impl Arguments {
    /// A node's settings are checked, and filled in, just as an emulated peer's are.
    fn plan(&self, lab: &Lab) -> Result<Plan, ScenarioError> {
        for (key, value) in &self.overrides {
            let is_within =
                |table: &&str| key.strip_prefix(table).is_some_and(|it| it.is_empty() || it.starts_with('.'));
            if !SETTABLE.iter().any(is_within) {
                let cause = format!("a node would ignore it; set only {}", SETTABLE.join(", "));
                return Err(ScenarioError::new(format!("--set {key}={value}"), cause));
            }
        }
        let scenario = match &self.scenario {
            Some(path) => Scenario::load(path)?,
            None => {
                let kind = toml::Value::from(self.protocol.clone().unwrap_or_default());
                let text = format!("duration = \"1h\"\npopulation.peers = 1000\nprotocol.kind = {kind}");
                Scenario::parse("--protocol".into(), &text, Path::new(""))?
            }
        };
        let scenario = scenario.with_all(self.overrides.clone())?;
        let checked = lab.plan_for(&scenario, Purpose::Node).and_then(|plan| {
            match (plan.program.footing(), plan.world.detector) {
                _ if plan.program.isolation().is_some() => {
                    let cause = "it runs only in virtual time; on a real network, give its swarm a real transport";
                    Err(scenario.blame(SettingError::new("protocol.kind", cause)))
                }
                (Footing::Numbered, _) => {
                    let cause =
                        "these peers address each other by number, which only an emulated network can give them";
                    Err(scenario.blame(SettingError::new("protocol.kind", cause)))
                }
                (_, DetectorSpec::Ideal { .. }) => {
                    let cause = "only an emulated network has an ideal detector; add --set detector.kind=heartbeat";
                    Err(scenario.blame(SettingError::new("detector.kind", cause)))
                }
                _ => Ok(plan),
            }
        });
        checked.map_err(|mut error| {
            if self.scenario.is_none() {
                // There is no file to point into, or to add a table to.
                error.0.excerpt = None;
                if error.0.cause.contains("[topology]") {
                    error.0.cause += ", in a file for --scenario or with --set";
                }
            }
            error
        })
    }

    fn config(&self, plan: &Plan) -> Result<NodeConfig, ScenarioError> {
        let refuse = |flag: &str, cause: String| Err(ScenarioError::new(flag, cause));
        let (name, has_servers) = (plan.program.name(), plan.program.servers() > 0);
        for (flag, addresses) in [("--contact", &self.contacts), ("--server", &self.servers)] {
            match addresses.iter().find(|&&address| !can_reach(self.listen, address)) {
                Some(address) if address.port() == 0 => {
                    return refuse(flag, "no node listens on port 0; give the address that the node printed".into());
                }
                Some(address) => {
                    let cause = format!(
                        "{address} cannot be reached from {}, as only one of them is on loopback; set --listen to match",
                        self.listen.ip()
                    );
                    return refuse(flag, cause);
                }
                None => {}
            }
        }
        let servers = if has_servers && self.servers.is_empty() { &self.contacts } else { &self.servers };
        if !has_servers && (self.as_server || !servers.is_empty()) {
            return refuse(
                if self.as_server { "--as-server" } else { "--server" },
                format!("{name} has no servers; remove it"),
            );
        } else if has_servers && !self.as_server && servers.iter().all(|&server| server == self.listen) {
            return refuse(
                "--server",
                format!("{name} needs a server; start one with --as-server, and give its address"),
            );
        }
        let has_capacities = plan.world.facts.topology.as_ref().is_some_and(|topology| topology.capacities.is_some());
        match self.capacity {
            None if has_capacities => {
                return refuse(
                    "--capacity",
                    "the scenario's topology gives each peer a capacity; give this one's".into(),
                );
            }
            Some(_) if !has_capacities => {
                return refuse("--capacity", "these peers have no capacities; remove it".into());
            }
            Some(capacity) if !(capacity.is_finite() && capacity > 0.0) => {
                return refuse("--capacity", format!("{capacity} is out of range; use a number above 0"));
            }
            _ if self.patience == Duration::ZERO => {
                return refuse("--patience", "nobody can answer in no time; use more than 0s".into());
            }
            _ => {}
        }
        let are_servers = self.as_server || (has_servers && self.servers.is_empty());
        Ok(NodeConfig {
            listen: self.listen,
            contacts: if are_servers { Vec::new() } else { self.contacts.clone() },
            servers: if self.as_server { [&self.servers[..], &self.contacts].concat() } else { servers.clone() },
            is_server: self.as_server,
            capacity: self.capacity,
            patience: self.patience,
        })
    }
}
