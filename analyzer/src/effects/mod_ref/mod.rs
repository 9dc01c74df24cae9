//! What each call may write.
//!
//! | Part | Tells |
//! |---|---|
//! | `parameters` | what a callee does with one pointer, from its code or its type |
//! | `callbacks` | the type of a callee that is called through a pointer |
//! | [`passing`] | from those two, what a call of C or C++ does to the object that it is given |
//! | [`summaries`] | which members and globals each function of the binary writes |
//! | [`handovers`] | what comes of a member whose address goes somewhere |
//! | [`indirect_writes`] | the later writes through such an address |

mod callbacks;
pub(crate) mod handovers;
pub(crate) mod indirect_writes;
mod parameters;
pub(crate) mod passing;
pub(crate) mod summaries;

pub(crate) use callbacks::add_callback_types;
pub(crate) use parameters::Parameters;
