//! HTML in which text can only ever be text.
//!
//! A template crate would add a procedural macro to every build, for what `format!` does here.

use std::fmt;

/// A piece of a page. It is made by [`html!`], or from text, which is escaped.
#[derive(Clone, Default)]
pub(super) struct Markup(pub(super) String);

/// Like `format!`, but every argument is escaped unless it is already [`Markup`]. The template
/// cannot name variables, which would get round that.
macro_rules! html {
    ($template:literal $(, $argument:expr)* $(,)?) => {
        $crate::report::page::markup::Markup(format!(
            concat!($template) $(, $crate::report::page::markup::Content::markup(&$argument))*
        ))
    };
}
pub(super) use html;

pub(super) trait Content {
    fn markup(&self) -> Markup;
}

impl Content for Markup {
    fn markup(&self) -> Markup {
        self.clone()
    }
}

impl Content for str {
    fn markup(&self) -> Markup {
        let mut escaped = String::with_capacity(self.len());
        for character in self.chars() {
            match character {
                '&' => escaped.push_str("&amp;"),
                '<' => escaped.push_str("&lt;"),
                '>' => escaped.push_str("&gt;"),
                '"' => escaped.push_str("&quot;"),
                '\'' => escaped.push_str("&#39;"),
                _ if character.is_control() && !character.is_whitespace() => escaped.push(char::REPLACEMENT_CHARACTER),
                _ => escaped.push(character),
            }
        }
        Markup(escaped)
    }
}

impl Content for String {
    fn markup(&self) -> Markup {
        self.as_str().markup()
    }
}

/// A coordinate.
impl Content for f64 {
    fn markup(&self) -> Markup {
        Markup(((self * 100.0).round() / 100.0).to_string())
    }
}

impl Content for usize {
    fn markup(&self) -> Markup {
        Markup(self.to_string())
    }
}

impl<T: Content> Content for Option<T> {
    fn markup(&self) -> Markup {
        self.as_ref().map(T::markup).unwrap_or_default()
    }
}

impl<T: Content + ?Sized> Content for &T {
    fn markup(&self) -> Markup {
        T::markup(self)
    }
}

impl FromIterator<Markup> for Markup {
    fn from_iter<I: IntoIterator<Item = Markup>>(pieces: I) -> Self {
        Self(pieces.into_iter().map(|piece| piece.0).collect())
    }
}

impl fmt::Display for Markup {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.0)
    }
}

pub(super) fn join(pieces: impl IntoIterator<Item = Markup>) -> Markup {
    pieces.into_iter().collect()
}
