//! Callbacks, expanded from the declaration in `callback_table`.

use crate::call::standard_name;
use crate::callback_table::with_callbacks;
use crate::types::*;
use crate::values::ValueMap;
use crate::wire::{DecodeError, merge_message, open_envelope, put_message};

macro_rules! declare_callbacks {
    ($($number:literal $name:ident $({ $($field:ident: $type:ty),* })?;)*) => {
        /// A message from the RTI to a federate.
        #[derive(Clone, Debug, PartialEq, Eq)]
        #[allow(missing_docs, reason = "the standard's own services and arguments")]
        pub enum Callback { $($name $({ $($field: $type),* })?),* }

        impl Callback {
            /// Its name in the protocol, such as `discoverObjectInstance`.
            pub fn name(&self) -> &'static str {
                match self { $(Self::$name { .. } => standard_name!($name)),* }
            }

            crate::envelope::envelope_codec! { $($number $name $({ $($field: $type),* })?;)* }
        }
    };
}

with_callbacks!(declare_callbacks);

impl Callback {
    /// Reads a callback's envelope.
    pub fn decode(envelope: &[u8]) -> Result<Self, DecodeError> {
        let (number, body) = open_envelope(envelope)?;
        Self::decode_body(number, body)
    }
}
