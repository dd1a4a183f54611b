//! Writes generated requests as the native access log of an imagined Squid.

use hashbrown::HashMap;

use crate::cache::layout::Geometry;
use crate::collections::hash::scatter;
use crate::collections::queues::Queues;
use crate::squid::profile::Rules;
use crate::workload::Draw;

/// The reply headers, which the logged bytes include.
const HEADER_BYTES: u64 = 300;
const SITES: u64 = 200;
/// An ending and its content type.
const KINDS: [(&str, &str); 4] = [
    (".html", "text/html"),
    (".js", "text/javascript"),
    (".jpg", "image/jpeg"),
    (".png", "image/png"),
];

/// A Squid with default settings and one `lru` cache_dir, which decides what is logged as a hit.
pub(crate) struct SimulatedSquid {
    geometry: Geometry,
    slots: HashMap<u64, u32>,
    /// Each resident's object and footprint.
    residents: Queues<(u64, u64)>,
    free: Vec<u32>,
    used_bytes: u64,
}

impl SimulatedSquid {
    /// With a size of 0, every request is a miss.
    pub fn new(cache_bytes: u64) -> Self {
        Self {
            geometry: Rules::SquidDefaults.stores().geometry(cache_bytes),
            slots: HashMap::new(),
            residents: Queues::new(1),
            free: Vec::new(),
            used_bytes: 0,
        }
    }

    /// Appends one line. Each site has a latency and a bandwidth of its own.
    pub fn write_line(&mut self, draw: &Draw, out: &mut Vec<u8>) {
        let hit = self.serve(draw);
        let hash = scatter(draw.object);
        // The lower of two draws makes some sites much larger than others.
        let site = (hash % SITES).min((hash >> 20) % SITES);
        let (ending, content_type) = KINDS[(hash >> 40) as usize % KINDS.len()];
        let link = scatter(site);
        let elapsed_ms = match hit {
            true => draw.size >> 17,
            false => 10 + link % 300 + draw.size / (500 + (link >> 32) % 8000),
        };
        let mut put = |before: &str, number: u64, width: usize, padding: u8| {
            let mut digits = itoa::Buffer::new();
            let digits = digits.format(number);
            out.extend_from_slice(before.as_bytes());
            out.resize(out.len() + width.saturating_sub(digits.len()), padding);
            out.extend_from_slice(digits.as_bytes());
        };
        put("", draw.time_ms / 1000, 9, b' ');
        put(".", draw.time_ms % 1000, 3, b'0');
        put(" ", elapsed_ms, 6, b' ');
        put(" 192.0.2.", 1 + scatter(draw.time_ms ^ hash) % 250, 0, 0);
        put(if hit { " TCP_HIT/200 " } else { " TCP_MISS/200 " }, draw.size + HEADER_BYTES, 0, 0);
        put(" GET http://site", site, 0, 0);
        put(".example.org/objects/", draw.object, 0, 0);
        let route = if hit { " - HIER_NONE/- " } else { " - HIER_DIRECT/198.51.100.7 " };
        for text in [ending, route, content_type, "\n"] {
            out.extend_from_slice(text.as_bytes());
        }
    }

    /// Says whether the request hits.
    fn serve(&mut self, draw: &Draw) -> bool {
        let (footprint, capacity) =
            (self.geometry.footprint(draw.size), self.geometry.capacity_bytes);
        if draw.size > self.geometry.max_object_bytes || footprint > capacity {
            return false;
        }
        if let Some(&slot) = self.slots.get(&draw.object) {
            self.residents.move_to_back(0, slot);
            return true;
        }
        self.used_bytes += footprint;
        while self.used_bytes > capacity
            && let Some(slot) = self.residents.pop_front(0)
        {
            let (victim, freed) = self.residents.value(slot);
            self.slots.remove(&victim);
            self.used_bytes -= freed;
            self.free.push(slot);
        }
        let slot = self.free.pop().unwrap_or(self.slots.len() as u32);
        self.slots.insert(draw.object, slot);
        self.residents.push_back(0, slot, (draw.object, footprint));
        false
    }
}
