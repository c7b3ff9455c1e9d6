//! Runs the behaviours that a protocol declares.

use std::sync::Arc;

use super::{Call, StatesOf};
use crate::actor::{Behaviour, Context, Plot, Protocol};

/// One life's behaviour.
pub(super) struct Enlisted<P> {
    pub behaviour: Box<dyn Behaviour<P>>,
    pub plot: Arc<Plot>,
}

type Handler<'a, P, State> = dyn FnMut(&mut dyn Behaviour<P>, &mut State, &mut Context<'_, P>, &Plot) + 'a;

impl<P: Protocol> StatesOf<P> {
    /// Runs `handler` with the behaviour of the slot that `call` names.
    #[cold]
    #[inline(never)]
    pub(super) fn with_behaviour(&mut self, call: &mut Call<'_>, handler: &mut Handler<'_, P, Option<P>>) {
        let mut it = self.enlisted.remove(&call.slot).expect("a peer that misbehaves has been enlisted");
        self.call(call, |state, cx| handler(&mut *it.behaviour, state, cx, &it.plot));
        self.enlisted.insert(call.slot, it);
    }

    pub(super) fn misbehave(&mut self, call: &mut Call<'_>, handler: &mut Handler<'_, P, P>) {
        self.with_behaviour(call, &mut |behaviour, state, cx, plot| {
            handler(behaviour, state.as_mut().expect("a live peer has a state"), cx, plot);
        });
    }
}

/// What the behaviour does meanwhile comes just before the send that it is about.
pub(super) fn alter_sends<P: Protocol>(behaviour: &mut dyn Behaviour<P>, cx: &mut Context<'_, P>, plot: &Plot) {
    for mut effect in std::mem::take(cx.effects) {
        if let (Some((to, _)), Some(id)) = (effect.route(), effect.message()) {
            let message = cx.payloads.messages.take(*id);
            let Some(altered) = behaviour.on_send(cx, plot, to, message) else {
                cx.effects.extend(effect.unsent());
                continue;
            };
            *id = cx.payloads.messages.insert(altered);
        }
        cx.effects.push(effect);
    }
}
