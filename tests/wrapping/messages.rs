use std::collections::BTreeMap;
use std::fmt::Debug;
use std::marker::PhantomData;

use peerlab::{Codec, Context, Duration, Encoded, Figures, Footing, Invariant, Outcome, PeerId, Protocol, Start, View};
use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};

use super::{Settings, lab, panic_of, refusal, run, small};
use crate::support::{assert_near, caveats, number};

trait Script: Clone + Debug + Serialize + DeserializeOwned + Send + 'static {
    fn all() -> Vec<Self>;
}

/// Peer 0 sends all of a script to peer 1, ten times a second, and that counts what is not in the script.
struct Sender<M>(u64, PhantomData<M>);

impl<M: Script> Protocol for Sender<M> {
    const KIND: &'static str = "sender";
    const FOOTING: Footing = Footing::Numbered;
    type Settings = Settings;
    type Message = M;
    type Timer = ();

    fn start(cx: &mut Context<'_, Self>, _: Start) -> Self {
        if cx.me().number() == 0 {
            cx.set_timer(Duration::ZERO, ());
        }
        Self(0, PhantomData)
    }

    fn on_timer(&mut self, cx: &mut Context<'_, Self>, _: ()) {
        M::all().into_iter().for_each(|message| cx.send(1.into(), message));
        cx.set_timer(Duration::from_millis(100), ());
    }

    fn on_message(&mut self, _: &mut Context<'_, Self>, _: PeerId, message: M) {
        self.0 += u64::from(M::all().iter().all(|sent| format!("{sent:?}") != format!("{message:?}")));
    }

    fn figures(view: &View<'_, Self>, figures: &mut Figures) {
        figures.set("strange", view.peers().map(|(_, peer)| peer.0).sum::<u64>());
    }

    fn invariants(settings: &Settings) -> Vec<Invariant<Self>> {
        let is_trusting = settings.mode == "trusting";
        vec![Invariant::<Self>::each_peer("intact", move |peer, _| {
            if is_trusting && peer.0 > 0 { Err("it is not".into()) } else { Ok(()) }
        })]
    }
}

struct Lines;

impl Codec for Lines {
    type Decoded = String;
    const KINDS: &[&str] = &["ping", "pong"];

    fn decode(bytes: &[u8]) -> Option<String> {
        String::from_utf8(bytes.to_vec()).ok()
    }

    fn kind(line: &String) -> &'static str {
        ["ping", "pong", "quit"].into_iter().find(|kind| line.starts_with(kind)).unwrap()
    }
}

impl Script for Encoded<Lines> {
    fn all() -> Vec<Self> {
        vec![Self::new("ping"), Self::new(format!("pong{}", "!".repeat(296))), Self::new("ping 2")]
    }
}

#[derive(Clone, Debug, Serialize, Deserialize)]
enum Mixed {
    Plain(u8),
    Line(Encoded<Lines>),
    Opaque(Encoded),
}

impl Script for Mixed {
    fn all() -> Vec<Self> {
        vec![Self::Plain(1), Self::Line(Encoded::new("pong")), Self::Opaque(Encoded::new([1, 171]))]
    }
}

/// Each kind with how many messages and bytes one round has of it.
fn kinds(outcome: &Outcome) -> Vec<(&str, u64, u64)> {
    let all = outcome.summary()["messages"]["by_kind"].as_object().unwrap().iter();
    let of_round = |it: &serde_json::Value| it.as_u64().unwrap() / 100;
    all.filter(|it| !it.0.starts_with("heartbeat"))
        .map(|(kind, it)| (&**kind, of_round(&it["sent"]), of_round(&it["bytes"])))
        .collect()
}

#[test]
fn bytes_have_their_codecs_kinds_and_their_own_length() {
    let outcome = run::<Sender<Encoded<Lines>>>(&[]);
    assert_eq!((kinds(&outcome), caveats(&outcome)), (vec![("ping", 2, 10), ("pong", 1, 300)], vec![]));
    assert_eq!(kinds(&run::<Sender<Mixed>>(&[])), [("opaque", 1, 3), ("ping", 0, 0), ("plain", 1, 2), ("pong", 1, 5)]);
    assert_eq!(format!("{:?}", Mixed::all()), r#"[Plain(1), Line("pong"), Opaque(2 bytes: 01ab)]"#);
    assert!(panic_of(|| drop(Encoded::<Lines>::new("quit"))).contains(r#""quit"; add that to its KINDS"#));
    assert!(panic_of(|| drop(Encoded::<Lines>::new([255]))).contains("does not decode"));
}

#[test]
fn corruption_damages_its_share_of_the_bytes_and_nothing_else() {
    let fault = |rest: &str| format!("fault=[{{ kind = 'corrupt', at = '0s', {rest} }}]");
    let outcome = run::<Sender<Encoded<Lines>>>(&[&fault("corrupt = 0.3"), "duration=100.05s"]);
    assert_near(number(&outcome, "messages.corrupted") / number(&outcome, "messages.sent"), 0.3, 0.03);
    assert_near(number(&outcome, "protocol.strange"), number(&outcome, "messages.corrupted"), 60.0);
    for (kinds, count) in [("['pong']", 100.0), ("['plain', 'pong', 'opaque']", 200.0), ("['plain']", 0.0)] {
        let outcome = run::<Sender<Mixed>>(&[&fault(&format!("corrupt = 1.0, messages = {kinds}"))]);
        assert_eq!([number(&outcome, "messages.corrupted"), number(&outcome, "protocol.strange")], [count; 2]);
        assert_eq!(caveats(&outcome).contains(&"struck-nothing"), count == 0.0);
    }
    assert!(refusal::<Sender<Aliased>>(&[&fault("corrupt = 0.3")]).contains("no `Encoded` messages"));
    assert!(refusal::<Sender<Aliased>>(&["explore.faults=['corrupt']"]).contains("no `Encoded` messages"));
}

#[test]
fn the_search_corrupts_only_if_asked_and_tells_the_damage() {
    let explore = |more| {
        let scenario = small::<Sender<Mixed>>(&["protocol.mode=trusting", more]);
        lab::<Sender<Mixed>>().explore(&scenario, &Default::default()).unwrap()
    };
    let usual = explore("seed=1");
    assert!(usual.passed() && usual.faults["corrupt"] == 0, "{usual}");
    let finding = &explore("explore.faults=['corrupt', 'loss']").findings[0];
    assert!(
        finding.faults == ["corrupt"] && finding.last_events.iter().any(|it| it.contains("(damaged: ")),
        "{finding}"
    );
}

/// A message type, and a script of it.
macro_rules! script {
    ($(#[$attribute:meta])* $name:ident $variants:tt, $all:expr) => {
        #[derive(Clone, Debug, Serialize, Deserialize)]
        $(#[$attribute])*
        #[allow(dead_code)]
        enum $name $variants

        impl Script for $name {
            fn all() -> Vec<Self> {
                use $name::*;
                $all.into()
            }
        }
    };
}

script!(Inner { #[serde(alias = "A")] Deep(u8), Deeper }, [Deeper]);
script!(
    Aliased { #[serde(alias = "Ahoy", alias = "Yo")] Hello { name: String }, #[serde(alias = "In")] Wrap(Inner), Bye, #[serde(skip)] Local },
    [Hello { name: "x".into() }, Bye, Bye, Wrap(Inner::Deeper), Wrap(Inner::Deeper), Wrap(Inner::Deeper)]
);
script!(
    Renamed {
        #[serde(alias = "Uno", alias = "Eins")]
        One,
        Two,
        #[serde(rename(serialize = "x", deserialize = "y"))]
        Three
    },
    [One, Three, Three]
);
script!(Skipping { First, #[serde(skip)] Local, Second(u8), Third }, [Second(1), Third, Third]);
script!(Flat { Plain, Rich { id: u8, #[serde(flatten)] rest: BTreeMap<String, u8> } }, [Rich { id: 1, rest: [("a".into(), 2)].into() }]);
script!(#[serde(untagged)] Untagged { Number(u8), Text(String) }, [Number(1)]);
script!(#[serde(tag = "type")] Tagged { One { id: u8 } }, [One { id: 1 }]);
script!(Nested { Plain, Deep { list: Vec<Option<(u8, Untagged)>> } }, [Plain]);
script!(Sparse { Note { #[serde(default, skip_serializing_if = "Option::is_none")] text: Option<u8> } }, [Note { text: None }]);

#[test]
fn aliases_and_skipped_variants_do_not_shift_the_kinds() {
    let aliased = run::<Sender<Aliased>>(&[]);
    assert_eq!(kinds(&aliased), [("bye", 2, 2), ("deep", 0, 0), ("deeper", 3, 6), ("hello", 1, 3)]);
    assert_eq!(caveats(&aliased), [""; 0]);
    assert_eq!(kinds(&run::<Sender<Renamed>>(&[])), [("one", 1, 1), ("two", 0, 0), ("y", 2, 2)]);
    assert_eq!(kinds(&run::<Sender<Skipping>>(&[])), [("first", 0, 0), ("second", 1, 2), ("third", 2, 2)]);
}

#[test]
fn a_type_that_postcard_cannot_carry_runs_and_is_named() {
    for (outcome, words) in [
        (run::<Sender<Flat>>(&[]), "Flat (rich): it has serde's `untagged`, `tag` or `flatten`"),
        (run::<Sender<Untagged>>(&[]), "Untagged: it has"),
        (run::<Sender<Tagged>>(&[]), "Tagged: it has"),
        (run::<Sender<Nested>>(&[]), "Nested (deep): it has"),
        (run::<Sender<Sparse>>(&[]), "Sparse (note): it is not read as it is written"),
        (run::<Sender<Skipping>>(&[]), "Skipping (second): it is not read as it is written"),
    ] {
        assert!(outcome.passed() && number(&outcome, "messages.delivered") >= 100.0, "{outcome:?}");
        assert!(
            caveats(&outcome) == ["unencodable"] && outcome.caveats()[0].contains(words),
            "{:?}",
            outcome.caveats()
        );
    }
}

#[test]
fn bytes_cross_real_sockets_and_a_type_that_cannot_is_named_on_the_wall_clock_too() {
    fn on<M: Script>(runtime: peerlab::Runtime) -> Result<Outcome, peerlab::Error> {
        let mut options = peerlab::RunOptions::default();
        options.runtime = runtime;
        lab::<Sender<M>>().run_with(&small::<Sender<M>>(&["duration=500ms"]), &options)
    }
    let outcome = on::<Mixed>(peerlab::Runtime::Udp).unwrap();
    assert!(number(&outcome, "messages.by_kind.pong.delivered") > 0.0 && number(&outcome, "protocol.strange") == 0.0);
    assert_eq!(caveats(&on::<Flat>(peerlab::Runtime::Realtime).unwrap()), ["unencodable"]);
    let error = on::<Flat>(peerlab::Runtime::Udp).unwrap_err();
    assert!(matches!(&error, peerlab::Error::Limit(words) if words.contains("Flat (rich)")), "{error}");
}
