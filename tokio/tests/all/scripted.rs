//! One program for all tests, which runs the script that its settings name and shows what that returns.

use futures::future::LocalBoxFuture;
use peerlab::{Codec, Figures, Lab, Outcome, View};
use peerlab_tokio::{Error, Node, Program, Requests};
use serde_json::Value;

pub type Peer = peerlab_tokio::Peer<Scripted>;
pub type Script = fn(Peer) -> LocalBoxFuture<'static, Result<Value, Error>>;

/// Makes the module's table of `SCRIPTS`.
macro_rules! scripts {
    ($($name:ident: |$peer:pat_param| $body:expr;)*) => {
        pub const SCRIPTS: &[(&str, crate::scripted::Script)] = &[$((stringify!($name), |$peer| {
            #[allow(unreachable_code, clippy::diverging_sub_expression, reason = "some scripts never end")]
            Box::pin(async move { Ok(serde_json::to_value($body)?) })
        })),*];
    };
}
pub(crate) use scripts;

#[derive(Clone, serde::Serialize, serde::Deserialize)]
pub struct Settings {
    script: String,
    #[serde(default)]
    pub argument: String,
}

pub struct Greetings;

impl Codec for Greetings {
    type Decoded = &'static str;
    const KINDS: &[&str] = &["hello", "bye"];

    fn decode(bytes: &[u8]) -> Option<&'static str> {
        Self::KINDS.iter().copied().find(|kind| kind.as_bytes() == bytes)
    }

    fn kind(message: &&'static str) -> &'static str {
        message
    }
}

pub struct Scripted;

impl Program for Scripted {
    const KIND: &str = "scripted";
    type Settings = Settings;
    /// As JSON.
    type State = Option<String>;
    type Codec = Greetings;

    async fn main(peer: Peer, mut requests: Requests) -> Result<(), Error> {
        use crate::{disks, escapes, linux, threads, world};
        let all = [disks::SCRIPTS, escapes::SCRIPTS, linux::SCRIPTS, threads::SCRIPTS, world::SCRIPTS].concat();
        let (_, script) = all.into_iter().find(|it| it.0 == peer.settings.script).ok_or("there is no such script")?;
        peer.show(&Some(script(peer.clone()).await?.to_string()));
        while requests.next().await.is_some() {}
        Ok(())
    }

    fn figures(view: &View<'_, Node<Self>>, figures: &mut Figures) {
        figures.set("results", view.peers().map(|(_, node)| result_of(node)).collect::<Vec<_>>());
    }
}

pub fn result_of(node: &Node<Scripted>) -> Value {
    node.state.as_ref().map_or(Value::Null, |text| serde_json::from_str(text).unwrap())
}

pub fn run(script: &str, overrides: &[(&str, &str)]) -> Result<Outcome, peerlab::Error> {
    let scenario = crate::scenario(&format!("kind = 'scripted', script = '{script}'"), overrides);
    Lab::new().register::<Node<Scripted>>().run(&scenario)
}

/// What the script of each peer that is live at the end has returned.
pub fn results(script: &str, overrides: &[(&str, &str)]) -> Value {
    run(script, overrides).unwrap().summary()["protocol"]["results"].clone()
}
