//! Calls and their replies, expanded from the declaration in `call_table`.

use crate::exception::{Exception, ExceptionKind};
use crate::types::*;
use crate::values::ValueMap;
use crate::wire::{DecodeError, Field, Wire, merge_message, open_envelope, put_message};

/// The field of a response envelope that holds an exception.
const EXCEPTION: u32 = 1;

/// The state that a call needs. Each adds the exceptions for lacking it to those before.
#[derive(Clone, Copy)]
enum Needs {
    Nothing,
    Connected,
    Joined,
    /// Joined, with no save or restore in progress.
    Running,
}

impl Needs {
    fn exceptions(self) -> &'static [ExceptionKind] {
        use ExceptionKind::*;
        let all = &[
            RTIinternalError,
            NotConnected,
            FederateNotExecutionMember,
            SaveInProgress,
            RestoreInProgress,
        ];
        match self {
            Self::Nothing => &all[..1],
            Self::Connected => &all[..2],
            Self::Joined => &all[..3],
            Self::Running => all,
        }
    }
}

/// A variant's name with its first letter in lower case, as the standard writes it.
macro_rules! standard_name {
    ($variant:ident) => {{
        const UPPER: &[u8] = stringify!($variant).as_bytes();
        const LOWER: [u8; UPPER.len()] = {
            let mut name = *UPPER.first_chunk().unwrap();
            name[0] = UPPER[0].to_ascii_lowercase();
            name
        };
        const {
            match str::from_utf8(&LOWER) {
                Ok(name) => name,
                Err(_) => unreachable!(),
            }
        }
    }};
}
pub(crate) use standard_name;

macro_rules! declare_calls {
    ($($number:literal $name:ident $method:ident $({ $($field:ident: $type:ty),* })?
        -> $result:ty, needs $needs:ident [$($raises:ident)*];)*
    ) => {
        /// A request from a federate to the RTI.
        #[derive(Clone, Debug, PartialEq)]
        #[allow(missing_docs, reason = "the standard's own services and arguments")]
        pub enum Call { $($name $({ $($field: $type),* })?),* }

        /// Which call, without its arguments. The discriminant is its number on the wire.
        #[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
        #[allow(missing_docs, reason = "the standard's own services")]
        pub enum CallKind { $($name = $number),* }

        impl Call {
            /// Which call this is.
            pub fn kind(&self) -> CallKind {
                match self { $(Self::$name { .. } => CallKind::$name),* }
            }

            crate::envelope::envelope_codec! { $($number $name $({ $($field: $type),* })?;)* }
        }

        impl CallKind {
            /// Every call, in the order of their numbers.
            pub const ALL: &[Self] = &[$(Self::$name),*];

            /// Its name in the protocol, such as `joinFederationExecution`.
            pub fn name(self) -> &'static str {
                match self { $(Self::$name => standard_name!($name)),* }
            }

            fn declared(self) -> (Needs, &'static [ExceptionKind]) {
                match self { $(Self::$name => (Needs::$needs, &[$(ExceptionKind::$raises),*])),* }
            }

            fn decode_reply(self, body: &[u8]) -> Result<Reply, DecodeError> {
                match self { $(Self::$name => decode_result::<$result>(body)),* }
            }
        }
    };
}

crate::with_calls!(declare_calls);

impl Call {
    /// Reads a call's envelope.
    pub fn decode(envelope: &[u8]) -> Result<Self, DecodeError> {
        let (number, body) = open_envelope(envelope)?;
        Self::decode_body(number, body)
    }
}

impl CallKind {
    /// The exceptions that HLA 4 declares for this call.
    pub fn exceptions(self) -> impl Iterator<Item = ExceptionKind> {
        let (needs, own) = self.declared();
        own.iter().chain(needs.exceptions()).copied()
    }

    /// Whether the call declares this exception, in its HLA 4 or its HLA Evolved spelling.
    pub fn may_raise(self, kind: ExceptionKind) -> bool {
        self.exceptions().any(|declared| declared == kind || declared.for_evolved() == kind)
    }

    /// Appends the envelope of a response to this call.
    ///
    /// An exception that the call does not declare would abort a C++ federate, so it goes out as
    /// `RTIinternalError`, with its name in the details.
    pub fn encode_response(self, outcome: &Result<Reply, Exception>, out: &mut Vec<u8>) {
        match outcome {
            Ok(reply) => put_message(out, self as u32 + 1, &[reply.result()]),
            Err(exception) if self.may_raise(exception.kind) => exception.put(out, EXCEPTION),
            Err(undeclared) => encode_internal_error(undeclared.to_string(), out),
        }
    }

    /// Reads the envelope of a response to this call.
    pub fn decode_response(self, envelope: &[u8]) -> Result<Result<Reply, Exception>, DecodeError> {
        match open_envelope(envelope)? {
            (number, body) if number == self as u32 + 1 => self.decode_reply(body).map(Ok),
            (EXCEPTION, body) => {
                let mut exception = Exception::new(ExceptionKind::RTIinternalError, "");
                exception.merge(Wire::Delimited(body))?;
                Ok(Err(exception))
            }
            (number, _) => Err(DecodeError::UnknownMessage(number)),
        }
    }

    /// Whether a response says that this call succeeded, and no more. That needs no decoding.
    #[inline(always)]
    pub fn is_bare_success(self, envelope: &[u8]) -> bool {
        matches!(open_envelope(envelope), Ok((number, [])) if number == self as u32 + 1)
    }
}

/// Appends the one failure that suits every call.
pub(crate) fn encode_internal_error(details: String, out: &mut Vec<u8>) {
    Exception::new(ExceptionKind::RTIinternalError, details).put(out, EXCEPTION);
}

fn decode_result<T: Field + Default + Into<Reply>>(body: &[u8]) -> Result<Reply, DecodeError> {
    let mut result = T::default();
    merge_message(body, &mut [&mut result])?;
    Ok(result.into())
}

macro_rules! declare_replies {
    ($($name:ident($type:ty),)*) => {
        /// What a call returns: one variant for each type of result.
        #[derive(Clone, Debug, PartialEq)]
        pub enum Reply {
            /// The call returns nothing.
            Done,
            $(#[doc = concat!("A `", stringify!($type), "`.")] $name($type),)*
        }

        impl Reply {
            fn result(&self) -> &dyn Field {
                match self {
                    Self::Done => &(),
                    $(Self::$name(result) => result,)*
                }
            }
        }

        $(impl From<$type> for Reply {
            fn from(result: $type) -> Self {
                Self::$name(result)
            }
        }

        impl TryFrom<Reply> for $type {
            type Error = Reply;

            fn try_from(reply: Reply) -> Result<Self, Reply> {
                match reply {
                    Reply::$name(result) => Ok(result),
                    other => Err(other),
                }
            }
        })*
    };
}

declare_replies! {
    Bool(bool),
    U32(u32),
    F64(f64),
    String(String),
    Configuration(ConfigurationResult),
    Join(JoinResult),
    Federate(FederateHandle),
    ObjectClass(ObjectClassHandle),
    Attribute(AttributeHandle),
    InteractionClass(InteractionClassHandle),
    Parameter(ParameterHandle),
    Dimension(DimensionHandle),
    Transportation(TransportationTypeHandle),
    ObjectInstance(ObjectInstanceHandle),
    Region(RegionHandle),
    Dimensions(Vec<DimensionHandle>),
    Attributes(Vec<AttributeHandle>),
    RangeBounds(RangeBounds),
    Order(OrderType),
    ResignAction(ResignAction),
    Retraction(MessageRetractionReturn),
    Time(LogicalTime),
    Interval(LogicalTimeInterval),
    TimeQuery(TimeQueryReturn),
}

impl From<()> for Reply {
    fn from((): ()) -> Self {
        Self::Done
    }
}

impl TryFrom<Reply> for () {
    type Error = Reply;

    fn try_from(reply: Reply) -> Result<Self, Reply> {
        match reply {
            Reply::Done => Ok(()),
            other => Err(other),
        }
    }
}
