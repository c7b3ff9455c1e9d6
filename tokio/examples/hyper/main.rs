//! hyper: each peer serves HTTP. A request fetches a page from a fresh contact.

use std::convert::Infallible;

use http_body_util::{BodyExt, Empty, Full};
use hyper::body::{Bytes, Incoming};
use hyper::service::service_fn;
use hyper::{Request, Response, client, server};
use hyper_util::rt::TokioIo;
use peerlab::{Answer, Operation, Target, Value};
use peerlab_tokio::{Error, Node, Peer, Program, Requests};
use tokio::net::{TcpListener, TcpStream};

#[derive(Clone, serde::Serialize, serde::Deserialize)]
struct Settings {}

fn page(path: &str) -> String {
    path.repeat(2_000)
}

async fn serve(request: Request<Incoming>) -> Result<Response<Full<Bytes>>, Infallible> {
    Ok(Response::new(page(request.uri().path()).into()))
}

async fn fetch(path: String) -> Result<Value, Error> {
    let stream = TcpStream::connect("bootstrap:80").await?;
    let (mut sender, connection) = client::conn::http1::handshake(TokioIo::new(stream)).await?;
    tokio::spawn(connection);
    let response = sender.send_request(Request::get(path).body(Empty::<Bytes>::new())?).await?;
    Ok(str::from_utf8(&response.collect().await?.to_bytes())?.into())
}

struct Hyper;

impl Program for Hyper {
    const KIND: &str = "hyper";
    type Settings = Settings;
    type State = ();
    type Codec = ();

    async fn main(_: Peer<Self>, mut requests: Requests) -> Result<(), Error> {
        let listener = TcpListener::bind("0.0.0.0:80").await?;
        tokio::spawn(async move {
            while let Ok((stream, _)) = listener.accept().await {
                tokio::spawn(
                    server::conn::http1::Builder::new().serve_connection(TokioIo::new(stream), service_fn(serve)),
                );
            }
        });
        while let Some(request) = requests.next().await {
            tokio::spawn(async move {
                match fetch(format!("/{}", request.key.0)).await {
                    Ok(page) => request.finish(Answer::after_hops(1).value(page)),
                    Err(_) => request.fail(),
                }
            });
        }
        Ok(())
    }

    fn operations(_: &Settings) -> Vec<Operation> {
        let fetch = Operation::new("fetch", Target::Random, |_, request, answer| {
            answer.value == Some(page(&format!("/{}", request.key.0)).as_str().into())
        });
        vec![fetch.never_wrong()]
    }
}

fn main() -> std::process::ExitCode {
    peerlab::Lab::new().register::<Node<Hyper>>().main()
}
