//! Gives each content type a number of one byte.

use serde::{Deserialize, Serialize};

const LONGEST_BYTES: usize = 100;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct TypeId(u8);

/// In the order of first sight, which puts the common ones early.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub(crate) struct ContentTypes(Vec<Box<[u8]>>);

impl ContentTypes {
    /// `None` once the numbers have run out, and for text that is too long to be a type.
    pub fn id(&mut self, name: &[u8]) -> Option<TypeId> {
        let at = self.0.iter().position(|known| **known == *name).unwrap_or(self.0.len());
        let id = u8::try_from(at).ok().filter(|_| name.len() <= LONGEST_BYTES)?;
        if at == self.0.len() {
            self.0.push(name.into());
        }
        Some(TypeId(id))
    }

    pub fn name(&self, id: TypeId) -> Option<&[u8]> {
        self.0.get(usize::from(id.0)).map(|name| &**name)
    }
}
