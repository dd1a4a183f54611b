//! Writes libCacheSim's `.oracleGeneral` format, so that other simulators can run the same trace.

use std::io::{self, Write};

use hashbrown::HashMap;

use super::Draw;

/// Each record names its object's next request, so all of them are held in memory first.
pub(crate) fn write_oracle(
    draws: impl Iterator<Item = Draw>,
    out: &mut impl Write,
) -> io::Result<()> {
    let mut records: Vec<(Draw, i64)> = Vec::new();
    let mut latest: HashMap<u64, usize> = HashMap::new();
    for draw in draws {
        if records.try_reserve(1).is_err() || latest.try_reserve(1).is_err() {
            return Err(io::ErrorKind::OutOfMemory.into());
        }
        if let Some(earlier) = latest.insert(draw.object, records.len()) {
            // Requests are numbered from 1.
            records[earlier].1 = records.len() as i64 + 1;
        }
        records.push((draw, -1));
    }
    let narrow = |value: u64| {
        let too_large = |_| io::Error::other("the format holds no size of 4 GB or time after 2106");
        u32::try_from(value).map(u32::to_le_bytes).map_err(too_large)
    };
    for (draw, next) in records {
        out.write_all(&narrow(draw.time_ms / 1000)?)?;
        out.write_all(&draw.object.to_le_bytes())?;
        out.write_all(&narrow(draw.size)?)?;
        out.write_all(&next.to_le_bytes())?;
    }
    Ok(())
}
