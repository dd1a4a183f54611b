//! Every constant that was fitted to data, with its meaning, its unit and its source.
//!
//! The sources are benchmarks. *Back-test* is `benches/backtest.py`, a model of Squid on six traces.
//! *Edits* is `benches/edits.py`, a real Squid, on the seeds under 2000; those from 2001 are kept for
//! reporting. *Mirror* is `benches/mirror.rs`. *Recordings* are runs of a real Squid with generated traffic of their own.

use crate::cache::amounts::Amounts;

// The miss curve. Its slope is the logarithm of the factor by which misses fall for each doubling of
// the size, and its bend is the factor by which the slope grows with each doubling.

/// The bend that is expected before the input has a say, and the deviation of its logarithm. Back-test and edits.
pub const USUAL_BEND: f64 = 1.25;
pub const BEND_DEVIATION: f64 = 0.2;
/// The weight of the bend under the real size as evidence of the bend above it. Back-test.
pub const BEND_EVIDENCE: f64 = 0.3;
/// The factors from the likely bend to the ends of its range. Back-test.
pub const BEND_SPAN: [f64; 2] = [1.0 / 1.35, 1.22];
/// How far a slope drifts from one stretch of traffic to the next, as the deviation of its logarithm. Back-test.
pub const SLOPE_DRIFT: f64 = 0.07;
/// The doublings of depth that the slope is fitted to, and the bend. Back-test.
pub const SLOPE_REACH: f64 = 2.5;
pub const BEND_REACH: f64 = 5.0;
/// How many requests' worth of the curve of requests that of bytes leans on. Back-test.
pub const BORROWED_REQUESTS: f64 = 20.0;
/// How much the share of first requests that hit varies even when they are many, as a share of it. Back-test.
pub const DRIFT: f64 = 0.05;

/// How often a cache's past would answer a first request for what the real cache may not keep, over how
/// often it does for the rest; and the shares of that by which it may be less or more. Edits and recordings.
pub const UNKEPT_POPULARITY: f64 = 0.8;
pub const UNKEPT_SPAN: [f64; 2] = [-0.8, 0.8];

// How far back a store reaches.

/// GDSF keeps an object for a time that goes with its size to the minus this. It is under 1, since a
/// large object that is asked for often has its count to help it. Back-test and edits.
pub const TILT: f64 = 0.85;
/// The share by which what that is worth may be off. Back-test and edits.
pub const TILT_ERROR: f64 = 0.2;
/// The same for the simulated hits that a cache's past would have crowded out. Back-test and edits.
pub const CROWDED_ERROR: f64 = 0.6;
/// The share of its hits on variants that a heap keeps, since their markers were found in time. Edits.
pub const LOCKED_IN: f64 = 0.3;

// What a policy is worth, in doublings of an LRU cache.

/// The turnovers after filling in which a policy comes to show two thirds of its worth. Back-test.
pub const SETTLING_TURNOVERS: f64 = 3.5;
/// The turnovers from which a probe counts, and from which it is as good as a smaller one. Back-test.
pub const FEWEST_TURNOVERS: f64 = 2.0;
pub const ENOUGH_TURNOVERS: f64 = 4.5;
/// The shares of a probe's gain and of its loss that the real size has too. Back-test and edits.
pub const GAIN_KEPT: f64 = 0.75;
pub const LOSS_KEPT: f64 = 0.8;
/// The worth of a policy that no probe has measured, and its doubt below and above. Back-test and edits.
pub const USUAL_WORTH: f64 = 0.15;
pub const USUAL_WORTH_DOUBT: [f64; 2] = [1.0, 2.0];
/// The doubt about a measured worth: this many doublings, and this share of it. Back-test and edits.
pub const WORTH_DOUBT: f64 = 0.4;
pub const WORTH_DOUBT_SHARE: f64 = 0.35;

// The error of the model, as shares of all requests or bytes unless it says otherwise.

/// Between two runs of a real cache on the same requests. Recordings and edits.
pub const RUN_TO_RUN: f64 = 0.003;
/// For settings that no log has shown at work: in general, with `rock` or no disk, and what it adds to
/// have no log of the disk. Mirror and edits.
pub const MODEL_ERROR: f64 = 0.006;
pub const ROUGH_MODEL_ERROR: f64 = 0.01;
pub const NO_DISK_LOG_ERROR: f64 = 0.008;
/// With no mirror to measure it by, or a steered cache that hides it. The worst of the mirror benchmark.
pub const UNMEASURED_ERROR: f64 = 0.03;
/// What a `rock` may lose that no log has shown at work, where writes can fail. Recordings.
pub const NEW_ROCK_LOSS: f64 = 0.03;
/// What it adds to have a `rock`, over the root of its slots: popular objects may collide, and a few
/// large ones carry many of the bytes. Edits and recordings.
pub const COLLISION_ERROR: Amounts = Amounts { requests: 0.55, bytes: 0.9 };
/// What the mirror of a `rock` is off by for other reasons than which objects collide. Edits.
pub const ROCK_MIRROR_ERROR: f64 = 0.02;
/// The square of the hits that chance may move, over those that a doubling of the size is worth:
/// between two runs of today's settings, with other settings, and whenever there is a `rock`. Edits.
pub const SAME_SETTINGS_CHANCE: f64 = 0.15;
pub const LRU_CHANCE: f64 = 0.4;
pub const HEAP_CHANCE: f64 = 1.5;
pub const ROCK_CHANCE: f64 = 2.5;
/// The share by which any gain or loss may be off while the log of a full cache is short, and the
/// depth, in sizes of that cache, up to which it is. Edits.
pub const GAIN_ERROR: f64 = 0.15;
pub const SHORT_DEPTH: f64 = 3.0;
/// The share of a change in the simulated evictions by which the model may misjudge it. Back-test and edits.
pub const CHANGE_ERROR: f64 = 0.04;
/// The share of the misses on lost `Vary` markers that may go the other way, where the log shows Vary. Edits.
pub const STRANDED_ERROR: f64 = 0.25;
/// The requests on which an object of a sample differs from the mirror, if it does at all. The sampling benchmark.
pub const CLUMPING: f64 = 2.0;
/// The bytes by which reply headers differ from their typical size. Recordings.
pub const HEADER_DOUBT_BYTES: f64 = 150.0;

// Other rules.

/// The share of ranges that may find their file unstored, where one file fills a store's headroom. Recordings.
pub const MOST_UNSTORED: f64 = 0.012;
/// The most other copies of a merged object that Squid is taken to have held. Recordings.
pub const MOST_OTHER_COPIES: i32 = 3;
/// The chance that Squid held another copy, over that for the copy that was asked for. Edits and recordings.
pub const OTHER_COPY_HELD: f64 = 0.5;
/// The further copies an object, as seen in the log, from which merging is taken to be general. Recordings.
pub const GENERAL_MERGING: f64 = 0.15;
/// The chance that a copy from before the log is fresh, over that of a younger one. Recordings.
pub const OLD_COPY: f64 = 0.8;
/// The share of hits that may be reloads which Squid ignores, where no log shows them. A guess.
pub const RELOAD_SHARE: f64 = 0.1;
/// The size of a prefetched file over that of a range, where no log shows it. It only takes up room. A guess.
pub const PARTS_OF_A_FILE: u64 = 6;
/// How many times more than that guess the origin may have sent. A guess.
pub const PARTS_DOUBT: f64 = 20.0;
/// The ranges that one prefetch of an unknown size may serve. A guess.
pub const MOST_RANGES_A_MISS: f64 = 100.0;
/// The milliseconds of a fetch that are surely no transfer, and the slowest pace of one. Recordings.
pub const LEAST_WAIT_MS: u64 = 2;
pub const SLOWEST_BYTES_A_MS: u64 = 2000;
