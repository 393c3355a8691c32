//! Prints the table of `docs/sizing.md`. It is a program of its own, since it counts the heap.

use std::alloc::System;

use sim::scale::{Measures, Shape, measure};
use stats_alloc::{INSTRUMENTED_SYSTEM, StatsAlloc};

#[global_allocator]
static ALLOCATOR: &StatsAlloc<System> = &INSTRUMENTED_SYSTEM;

/// Sites, nodes at each, and the entities of each node near the probe and far from it.
const ROWS: [(usize, usize, u32, u32); 7] = [
    (16, 16, 400, 400),
    (16, 16, 400, 4000),
    (16, 16, 4000, 400),
    (2, 16, 400, 400),
    (20, 16, 400, 400),
    (16, 2, 400, 400),
    (16, 20, 400, 400),
];

fn heap_bytes() -> usize {
    let stats = ALLOCATOR.stats();
    stats.bytes_allocated - stats.bytes_deallocated
}

fn main() {
    println!(
        "| Sites | Nodes | Entities | Probe's own | Objects held | Summary boxes | Node, idle | \
         Node, roving | Node's heap | WAN, idle | WAN, roving | Router's heap |\n{}|",
        "|---".repeat(12)
    );
    for (sites, nodes_per_site, entities_near, entities_far) in ROWS {
        let shape = Shape { sites, nodes_per_site, entities_near, entities_far };
        let Measures { entities, objects_held, summary_boxes, idle, roving, memory } =
            measure(shape, heap_bytes);
        let [node, router] = [0, 1].map(|at| {
            let (idle, roving) = (idle[at] as f64 / 1e3, roving[at] as f64 / 1e3);
            format!("{idle:.1} kB/s | {roving:.1} kB/s | {:.1} MiB", memory[at] as f64 / 1048576.0)
        });
        let nodes = sites * nodes_per_site;
        println!(
            "| {sites} | {nodes} | {entities} | {entities_near} | {objects_held} | {summary_boxes} \
             | {node} | {router} |"
        );
    }
}
