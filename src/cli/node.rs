//! `peerlab node`

use std::net::{Ipv4Addr, SocketAddr, SocketAddrV4, ToSocketAddrs};
use std::path::{Path, PathBuf};

use super::exit::Status;
use super::scenario_args::assignment;
use super::terminal::{self, Stream};
use crate::actor::{Duration, Footing, SettingError};
use crate::experiment::{Error, Lab};
use crate::runtime::DetectorSpec;
use crate::runtime::node::{self, NodeConfig, NodeError, Report, can_reach, is_single_host};
use crate::scenario::{Plan, Scenario, ScenarioError};
use crate::text::for_terminal;

const AFTER_HELP: &str = r#"Write one operation a line on standard input; replies come on standard output:
  {"op": "put", "key": "colour", "value": "green"}
  {"op": "get", "key": "colour", "id": 7, "timeout": "5s"}
  {"op": "status"}
  {"op": "leave"}

SIGTERM or Ctrl-C makes the node leave gracefully. Traffic is neither authenticated nor encrypted."#;

/// The tables that can bear on a node. A protocol may work out its settings from the last two.
const SETTABLE: [&str; 5] = ["protocol", "overlay", "detector", "population.peers", "topology"];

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
    if !config.listen.ip().is_loopback() {
        terminal::warn(&[format!(
            "traffic is neither authenticated nor encrypted: whoever can reach {} can read, change and disrupt what it holds",
            config.listen.ip()
        )]);
    }
    let served = node::serve(&*plan.program, &plan.world, &config, &mut |report| match report {
        Report::Line(line) => terminal::print(&format!("{line}\n")),
        Report::Warning(words) => terminal::warn(&[words]),
    });
    let Err(error) = served else { return Ok(Status::Fine) };
    terminal::tell(&format!("{} {}", Stream::Err.red("error:"), for_terminal(&error.to_string())));
    Ok(if matches!(error, NodeError::Panic(_)) { Status::Failed } else { Status::BadInput })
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
        let checked = lab.plan(&scenario).and_then(|plan| match (plan.program.footing(), plan.world.detector) {
            (Footing::Numbered, _) => {
                let cause = "these peers address each other by number, which only an emulated network can give them";
                Err(scenario.blame(SettingError::new("protocol.kind", cause)))
            }
            (_, DetectorSpec::Ideal { .. }) => {
                let cause = "only an emulated network has an ideal detector; add --set detector.kind=heartbeat";
                Err(scenario.blame(SettingError::new("detector.kind", cause)))
            }
            _ => Ok(plan),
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
