//! Moving the bytes of a save between shards, and putting its file together.

use std::collections::BTreeSet;

use directory::Stage;
use fabric::Reliability;
use handles::ShardId;

use super::capture::capture;
use super::file::{self, Content, Save};
use super::folder;
use crate::outside::Outside;
use crate::outside::errands::{Chore, Reason};
use crate::outside::record::{self, Head, Record};
use crate::state::Execution;
use crate::state::checkpoint::{Activity, Kind};

const PIECE_BYTES: usize = 1 << 20;

/// Takes a piece of another shard's part of a save, or of the file of a restore.
pub fn handle_piece(
    execution: &mut Execution,
    origin: ShardId,
    serial: u32,
    is_last: bool,
    bytes: &[u8],
) {
    if let Some(activity) = execution.checkpoint.activity.as_mut().filter(|it| it.serial == serial)
    {
        let (all, is_whole) = activity.pieces.entry(origin).or_default();
        all.extend_from_slice(bytes);
        *is_whole = is_last;
    }
}

/// On each node that has a federate, the first shard that has one.
fn writers(execution: &Execution) -> Vec<ShardId> {
    let mut shards = Vec::from_iter(BTreeSet::from_iter(
        execution.roster.values().map(|federate| federate.shard),
    ));
    shards.dedup_by_key(|shard| shard.node());
    shards
}

/// Returns whether this shard is one of those that write the file.
pub fn send_own_part(execution: &mut Execution, outside: &mut Outside) -> bool {
    let (writers, mut part) = (writers(execution), Vec::new());
    if execution.hosts.contains(&outside.peers.me()) {
        record::encode(&capture(execution, outside), &mut part);
        send(execution, outside, &writers, &part);
    }
    writers.contains(&outside.peers.me())
}

pub fn send(
    execution: &mut Execution,
    outside: &mut Outside,
    to: &[ShardId],
    bytes: &[u8],
) -> Option<()> {
    let (me, serial) = (outside.peers.me(), execution.checkpoint.activity.as_ref()?.serial);
    let (peers, count) =
        (outside.peers.towards_all(to.iter().copied()), bytes.len().div_ceil(PIECE_BYTES));
    outside.peers.route.present(execution.id);
    for (at, payload) in bytes.chunks(PIECE_BYTES).enumerate() {
        let head = Head::Piece { serial, is_last: at + 1 == count };
        outside.peers.send(Reliability::Reliable, &peers, &Record { head, tag: &[], payload });
    }
    to.contains(&me).then(|| handle_piece(execution, me, serial, true, bytes))
}

/// Has the file written, once all its parts are here. Fails if one cannot be read.
pub fn write(execution: &mut Execution, outside: &mut Outside) -> postcard::Result<()> {
    let Some(Activity {
        serial, label, kind: Kind::Save { is_writing, .. }, pieces, stages, ..
    }) = &mut execution.checkpoint.activity
    else {
        return Ok(());
    };
    let is_whole = |host: &ShardId| pieces.get(host).map(|(_, is_whole)| *is_whole);
    let has_all = is_whole(&outside.peers.me()) == Some(true)
        && execution.hosts.iter().all(|host| is_whole(host) != Some(false));
    if !has_all || std::mem::replace(is_writing, true) {
        return Ok(());
    }
    let mut content = Content::default();
    let serial = *serial;
    for (part, _) in std::mem::take(pieces).into_values().filter(|(_, is_whole)| *is_whole) {
        content.absorb(postcard::from_bytes(&part)?);
    }
    // The save fails if a federate has left meanwhile, and must not replace a good one.
    if content.federates.len() != stages.values().filter(|&&stage| stage >= Stage::Done).count() {
        return Ok(());
    }
    let (federation, time_implementation) =
        (execution.name.clone(), execution.time_type.name().into());
    let name = folder::name_of(&federation, label);
    let save = Save {
        federation,
        label: label.clone(),
        time_implementation,
        model: file::names_of(&execution.model.fom),
        content,
    };
    outside.errands.start(
        Chore::Write { name, content: save.encode() },
        Reason::Written { federation: execution.id, serial },
    );
    Ok(())
}
