//! A plain protocol that wraps TLS.

use std::sync::Arc;

use peerlab::{Context, Encoded, Lab, PeerId, Protocol, Start};
use peerlab_tokio::Hosted;
use quinn::rustls::crypto::aws_lc_rs::default_provider;
use quinn::rustls::{ClientConfig, ClientConnection, RootCertStore};

#[derive(Clone, serde::Serialize, serde::Deserialize)]
struct NoSettings {}

/// Sends each contact the first message of a handshake, which has a random nonce and fresh keys.
struct Hello;

impl Protocol for Hello {
    const KIND: &str = "hello";
    type Settings = NoSettings;
    type Message = Encoded;
    type Timer = ();

    fn start(cx: &mut Context<'_, Self>, start: Start) -> Self {
        let config = ClientConfig::builder_with_provider(Arc::new(default_provider()));
        let config = config.with_safe_default_protocol_versions().unwrap();
        let config = Arc::new(config.with_root_certificates(RootCertStore::empty()).with_no_client_auth());
        for contact in start.contacts {
            let mut bytes = Vec::new();
            ClientConnection::new(config.clone(), "peer".try_into().unwrap()).unwrap().write_tls(&mut bytes).unwrap();
            cx.send(contact, Encoded::new(bytes));
        }
        Self
    }

    fn on_message(&mut self, _: &mut Context<'_, Self>, _: PeerId, _: Encoded) {}
}

#[test]
fn it_replays_only_when_it_is_hosted() {
    let scenario = crate::scenario("kind = 'hello'", &[]);
    let replays = |lab: Lab| lab.check_determinism(&scenario).unwrap().passed();
    assert!(replays(Lab::new().register::<Hosted<Hello>>()));
    assert!(!replays(Lab::new().register::<Hello>()));
}
