//! The program of `docs/guide/programs.md`: peer 0 serves a key-value store, and all peers are its clients.

mod store;

use peerlab::{Answer, Operation, Target};
use peerlab_tokio::{Error, Node, Peer, Program, Requests};
use tokio::net::TcpListener;

#[derive(Clone, Default, serde::Serialize, serde::Deserialize)]
#[serde(default)]
struct Settings {
    bug: store::Bug,
}

struct Store;

impl Program for Store {
    const KIND: &str = "store";
    type Settings = Settings;
    type State = ();
    type Codec = ();

    async fn main(peer: Peer<Self>, mut requests: Requests) -> Result<(), Error> {
        if peer.id.number() == 0 {
            tokio::spawn(store::serve(TcpListener::bind("0.0.0.0:6379").await?, peer.settings.bug));
        }
        while let Some(request) = requests.next().await {
            tokio::spawn(async move {
                let value = request.value.as_ref().map(|value| value.as_str().into());
                match store::ask("peer-0:6379", request.key.0, value).await {
                    Ok(Some(value)) => request.finish(Answer::after_hops(1).value(value.as_str().into())),
                    Ok(None) => request.finish(Answer::after_hops(1)),
                    Err(_) => request.fail(),
                }
            });
        }
        Ok(())
    }

    fn operations(_: &Settings) -> Vec<Operation> {
        vec![Operation::linearizable("put", Target::Write), Operation::linearizable("get", Target::Read)]
    }
}

fn main() -> std::process::ExitCode {
    peerlab::Lab::new().register::<Node<Store>>().main()
}
