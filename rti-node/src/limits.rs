//! The limits on what federates can make a node hold.

use std::time::Duration;

/// Every limit that a shard enforces. Each is a flag, and a refusal names it.
#[derive(Clone, Copy, Debug, clap::Args)]
#[command(next_help_heading = "Limits")]
pub struct Limits {
    /// How long a federate whose connection dropped may take to resume
    #[arg(long, value_name = "TIME", default_value = "30s", value_parser = daemon::duration)]
    pub resume_grace: Duration,
    /// How long a call waits for the directory before it fails
    #[arg(long, value_name = "TIME", default_value = "10s", value_parser = daemon::duration)]
    pub directory_timeout: Duration,
    /// How long an IMPacquire or IMPdivest may take
    #[arg(long, value_name = "TIME", default_value = "30s", value_parser = daemon::duration)]
    pub transfer_timeout: Duration,
    /// End standard acquisitions too after --transfer-timeout
    #[arg(long)]
    pub expire_acquisitions: bool,
    /// The largest frame that a federate may send
    #[arg(long, value_name = "SIZE", default_value = "64MiB", value_parser = daemon::size)]
    pub max_frame: usize,
    /// The size of the FOM modules in one call, after unzipping
    #[arg(long, value_name = "SIZE", default_value = "32MiB", value_parser = daemon::size)]
    pub max_fom: usize,
    /// The deepest nesting in a FOM module
    #[arg(long, value_name = "N", default_value_t = 128)]
    pub max_fom_depth: usize,
    /// Sessions on this node
    #[arg(long, value_name = "N", default_value_t = 4096)]
    pub max_sessions: usize,
    /// Regions of one federate
    #[arg(long, value_name = "N", default_value_t = 20_000_000)]
    pub max_regions: usize,
    /// Objects of one federation on one shard, and names that one federate has reserved
    #[arg(long, value_name = "N", default_value_t = 20_000_000)]
    pub max_objects: usize,
    /// Callbacks queued for one federate, beyond which those who send to it are slowed
    #[arg(long, value_name = "SIZE", default_value = "256MiB", value_parser = daemon::size)]
    pub max_queue: usize,
    /// How long a federate may stay over --max-queue before it is disconnected
    #[arg(long, value_name = "TIME", default_value = "30s", value_parser = daemon::duration)]
    pub max_queue_time: Duration,
    /// Frames kept for each session after sending, in case it resumes
    #[arg(long, value_name = "SIZE", default_value = "16MiB", value_parser = daemon::size)]
    pub resume_buffer: usize,
    /// Reliable messages that each shard keeps for a node or site that is out of reach
    #[arg(long, value_name = "SIZE", default_value = "256MiB", value_parser = daemon::size)]
    pub partition_buffer: usize,
}

/// The longest name or label that a federate may choose, in bytes.
pub const NAME_BYTES_MAX: usize = 4096;
