//! Queues that know their members and the space that those take.

use serde::{Deserialize, Serialize};

use super::queues::Queues;

#[derive(Clone, Copy, Debug, Default, Serialize, Deserialize)]
struct Member {
    /// It stops at 4 GB, which only loosens the segments' shares.
    space: u32,
    /// The segment's number plus one; 0 for an item that is in none.
    segment: u8,
    mark: u8,
}

/// Segments of residents by slot, or of ghosts by object. The head of each is its oldest item.
#[derive(Serialize, Deserialize)]
pub(crate) struct Segments {
    /// An item is in the queue that its `segment` names, and in none if that is 0.
    queues: Queues<Member>,
    /// The sum of each segment's members' spaces.
    spaces: Vec<u64>,
}

impl Segments {
    pub fn new(segments: usize) -> Self {
        debug_assert!(segments < u8::MAX.into());
        Self { queues: Queues::new(segments), spaces: vec![0; segments] }
    }

    #[inline]
    pub fn space(&self, segment: usize) -> u64 {
        self.spaces[segment]
    }

    /// What a member adds to its segment's space.
    #[inline]
    pub fn space_of(&self, at: u32) -> u64 {
        self.queues.value(at).space.into()
    }

    #[inline]
    pub fn segment_of(&self, at: u32) -> Option<usize> {
        usize::from(self.queues.get(at)?.segment).checked_sub(1)
    }

    #[inline]
    pub fn head(&self, segment: usize) -> Option<u32> {
        self.queues.head(segment)
    }

    pub fn iter(&self, segment: usize) -> impl Iterator<Item = u32> {
        self.queues.iter(segment)
    }

    /// A member's small counter, which is 0 whenever it joins a segment.
    #[inline]
    pub fn mark(&self, at: u32) -> u8 {
        self.queues.value(at).mark
    }

    #[inline]
    pub fn set_mark(&mut self, at: u32, mark: u8) {
        debug_assert!(self.segment_of(at).is_some(), "{at} is in no segment");
        self.queues.value_mut(at).mark = mark;
    }

    /// Adds an item at the tail, taking it from any segment that it is in. Every item takes some
    /// space, so that a segment with none is empty.
    #[inline]
    pub fn push(&mut self, segment: usize, at: u32, space: u64) {
        self.remove(at);
        let space = space.clamp(1, u32::MAX.into());
        self.spaces[segment] += space;
        let member = Member { space: space as u32, segment: segment as u8 + 1, mark: 0 };
        self.queues.push_back(segment, at, member);
    }

    /// Sends a member to the tail of a segment, which may be its own.
    #[inline]
    pub fn move_to(&mut self, segment: usize, at: u32) {
        debug_assert!(self.segment_of(at).is_some(), "{at} is in no segment");
        self.push(segment, at, self.space_of(at));
    }

    /// Takes an item out, and says which segment it was in, if any.
    #[inline]
    pub fn remove(&mut self, at: u32) -> Option<usize> {
        let segment = self.segment_of(at)?;
        self.queues.remove(at);
        self.spaces[segment] -= self.space_of(at);
        self.queues.value_mut(at).segment = 0;
        Some(segment)
    }

    /// Takes out the oldest item of a segment.
    pub fn pop(&mut self, segment: usize) -> Option<u32> {
        let oldest = self.head(segment)?;
        self.remove(oldest);
        Some(oldest)
    }

    /// Drops the oldest items of a segment until it takes no more than `space`.
    pub fn trim(&mut self, segment: usize, space: u64) {
        while self.spaces[segment] > space && self.pop(segment).is_some() {}
    }

    /// As [`Segments::trim`], but the items go to the tail of `into`.
    pub fn spill(&mut self, segment: usize, space: u64, into: usize) {
        while self.spaces[segment] > space
            && let Some(oldest) = self.head(segment)
        {
            self.move_to(into, oldest);
        }
    }

    #[inline]
    pub fn prefetch(&self, at: u32) {
        self.queues.prefetch(at);
    }
}

#[cfg(test)]
impl Segments {
    /// Panics unless every invariant holds. Returns the members of all segments.
    pub fn self_check(&self) -> Vec<u32> {
        let members = self.queues.self_check();
        for (segment, &space) in self.spaces.iter().enumerate() {
            assert!(self.iter(segment).all(|at| self.segment_of(at) == Some(segment)));
            assert_eq!(self.iter(segment).map(|at| self.space_of(at)).sum::<u64>(), space);
        }
        let known = (0..).map_while(|at| self.queues.get(at));
        assert_eq!(known.filter(|member| member.segment > 0).count(), members.len());
        members
    }
}

#[cfg(test)]
proptest::proptest! {
    #[test]
    fn segments_match_vectors(
        ops in proptest::collection::vec((0..20u32, 0..5usize, 1..30u64), 0..200),
    ) {
        let mut segments = Segments::new(2);
        let mut model: [Vec<(u32, u64)>; 2] = Default::default();
        let total = |items: &[(u32, u64)]| items.iter().map(|item| item.1).sum::<u64>();
        for (at, op, space) in ops {
            if op < 3 {
                let home = model.iter().position(|items| items.iter().any(|item| item.0 == at));
                assert_eq!(segments.segment_of(at), home);
                model.iter_mut().for_each(|items| items.retain(|item| item.0 != at));
            }
            match op {
                0 | 1 => {
                    segments.push(op, at, space);
                    model[op].push((at, space));
                }
                2 => drop(segments.remove(at)),
                _ => {
                    if op == 3 { segments.trim(0, space) } else { segments.spill(0, space, 1) }
                    while total(&model[0]) > space {
                        let oldest = model[0].remove(0);
                        model[1].extend((op == 4).then_some(oldest));
                    }
                }
            }
            segments.self_check();
            for (segment, items) in model.iter().enumerate() {
                assert!(segments.iter(segment).eq(items.iter().map(|item| item.0)));
                assert_eq!(segments.space(segment), total(items));
            }
        }
    }
}
