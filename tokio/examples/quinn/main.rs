//! quinn: each peer echoes what it is sent over QUIC. A request sends its bytes to a fresh contact.

use std::sync::Arc;

use peerlab::{Answer, Key, Operation, Target};
use peerlab_tokio::{Error, Node, Peer, Program, Requests};
use quinn::rustls::pki_types::PrivatePkcs8KeyDer;
use quinn::{ClientConfig, Endpoint, Incoming, ServerConfig, rustls};

#[derive(Clone, serde::Serialize, serde::Deserialize)]
struct Settings {
    bytes: usize,
}

/// An Ed25519 key in PKCS #8, which all peers share.
const KEY: &[u8] = b"\x30\x2e\x02\x01\x00\x30\x05\x06\x03\x2b\x65\x70\x04\x22\x04\x20a key for this example, no other";

fn text_for(key: Key, bytes: usize) -> String {
    format!("{:016x}", key.0).repeat(bytes / 16)
}

async fn echo(incoming: Incoming) -> Result<(), Error> {
    let connection = incoming.await?;
    let (mut send, mut receive) = connection.accept_bi().await?;
    tokio::io::copy(&mut receive, &mut send).await?;
    send.finish()?;
    Err(connection.closed().await.into())
}

async fn ask(endpoint: Endpoint, bytes: Vec<u8>) -> Result<Vec<u8>, Error> {
    let contact = tokio::net::lookup_host("bootstrap:7000").await?.next().ok_or("it is alone")?;
    let (mut send, mut receive) = endpoint.connect(contact, "echo")?.await?.open_bi().await?;
    let write = async move { Ok::<_, Error>(send.write_all(&bytes).await?) };
    Ok(tokio::try_join!(write, async { Ok(receive.read_to_end(usize::MAX).await?) })?.1)
}

struct Quinn;

impl Program for Quinn {
    const KIND: &str = "quinn";
    type Settings = Settings;
    type State = ();
    type Codec = ();

    async fn main(peer: Peer<Self>, mut requests: Requests) -> Result<(), Error> {
        let certificate = rcgen::CertificateParams::new(["echo".into()])?.self_signed(&KEY.try_into()?)?;
        let mut roots = rustls::RootCertStore::empty();
        roots.add(certificate.der().clone())?;
        let server = ServerConfig::with_single_cert(vec![certificate.into()], PrivatePkcs8KeyDer::from(KEY).into())?;
        let mut endpoint = Endpoint::server(server, peer.address)?;
        endpoint.set_default_client_config(ClientConfig::with_root_certificates(Arc::new(roots))?);
        loop {
            let request = tokio::select! {
                Some(incoming) = endpoint.accept() => { tokio::spawn(echo(incoming)); continue }
                request = requests.next() => request,
            };
            let Some(request) = request else { return Ok(()) };
            let asked = ask(endpoint.clone(), text_for(request.key, peer.settings.bytes).into());
            tokio::spawn(async move {
                match asked.await {
                    Ok(bytes) => request.finish(Answer::after_hops(1).value((*String::from_utf8_lossy(&bytes)).into())),
                    Err(_) => request.fail(),
                }
            });
        }
    }

    fn operations(&Settings { bytes }: &Settings) -> Vec<Operation> {
        let echo = Operation::new("echo", Target::Random, move |_, request, answer| {
            answer.value == Some(text_for(request.key, bytes).as_str().into())
        });
        vec![echo.never_wrong()]
    }
}

fn main() -> std::process::ExitCode {
    peerlab::Lab::new().register::<Node<Quinn>>().main()
}
