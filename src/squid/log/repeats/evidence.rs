//! How far the latest lines of a stream speak for one kind of repeat.

/// The score that proves a repeat. A line gives 1 to 4.
pub(super) const PROOF: u8 = 16;

/// The score that is enough at the end of a short input, if no line spoke against it.
const SHORT_PROOF: u8 = 4;

/// How many lines without a twin undo the firmest proof.
const MAX_SCORE: u8 = 4 * PROOF;

#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Score {
    /// At most [`MAX_SCORE`], and above 0 while `is_proven`.
    score: u8,
    pub is_proven: bool,
    pub was_ever_proven: bool,
    pub was_contradicted: bool,
}

impl Score {
    pub const PROVEN: Self =
        Self { score: MAX_SCORE, is_proven: true, was_ever_proven: true, was_contradicted: false };

    pub fn is_empty(&self) -> bool {
        self.score == 0
    }

    /// A line has a twin. `proof` is the score that is needed.
    pub fn support(&mut self, weight: u8, proof: u8) {
        self.score = (self.score + weight).min(MAX_SCORE);
        self.is_proven |= self.score >= proof;
        self.was_ever_proven |= self.is_proven;
    }

    /// A line has none. That ends a run, but only weakens a proof.
    pub fn contradict(&mut self) {
        self.score = if self.is_proven { self.score - 1 } else { 0 };
        self.is_proven &= self.score > 0;
        self.was_contradicted = true;
    }

    /// What is known once there are no more lines.
    pub fn concluded(self) -> Self {
        let holds = self.was_ever_proven || self.score >= SHORT_PROOF && !self.was_contradicted;
        if holds { Self::PROVEN } else { Self::default() }
    }
}
