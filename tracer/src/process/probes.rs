//! Maps a binary's image and table into a process.

use std::io;
use std::os::fd::{AsRawFd, RawFd};
use std::rc::Rc;

use nix::errno::Errno;
use nix::libc;
use nix::unistd::Pid;

use crate::binaries::planned::{Image, Planned};
use crate::binaries::recording::Recording;
use crate::kernel::address::{Bias, PAGE, RuntimeAddress};
use crate::remote::layout::Layout;
use crate::remote::script::Argument::{Bytes, Number, Result};
use crate::remote::script::{Argument, Call, Results, Script};

/// They stay mapped when the binary is unloaded, and serve again if it comes back to the same
/// address.
#[derive(Clone)]
pub(crate) struct Probes {
    pub planned: Rc<Planned>,
    pub bias: Bias,
    pub address: RuntimeAddress,
    pub image: Rc<Image>,
}

/// Probes that a script is about to map.
pub(crate) struct Request {
    probes: Probes,
    /// For the image and the table: the call that opens it, the call that maps it, and where.
    calls: [(Call, Call, RuntimeAddress); 2],
}

impl Probes {
    pub fn request(
        script: &mut Script,
        planned: &Rc<Planned>,
        bias: Bias,
        recording: &Recording,
        layout: &mut Layout,
    ) -> io::Result<Request> {
        let extent =
            bias.to_runtime(planned.plan.extent.start)..bias.to_runtime(planned.plan.extent.end);
        let table = layout
            .take_for_table(planned.table_bytes())
            .ok_or_else(no_room)?;
        let address = layout
            .take_for_image(extent, planned.image_bytes())
            .ok_or_else(no_room)?;
        let image = planned.image(bias.to_file(address), table)?;
        let calls = [
            map(
                script,
                image.file.as_raw_fd(),
                address,
                planned.image_bytes(),
                true,
            ),
            map(
                script,
                recording.table(planned)?,
                table,
                planned.table_bytes(),
                false,
            ),
        ];
        Ok(Request {
            probes: Self {
                planned: planned.clone(),
                bias,
                address,
                image,
            },
            calls,
        })
    }

    /// A page of code that no thread runs.
    pub fn spare_page(&self) -> RuntimeAddress {
        self.address + (self.planned.image_bytes() - PAGE)
    }
}

impl Request {
    pub fn image(&self) -> &Image {
        &self.probes.image
    }

    pub fn finish(self, results: &Results) -> io::Result<Probes> {
        for (open, map, address) in self.calls {
            results.of(open).map_err(|error| match error.kind() {
                io::ErrorKind::PermissionDenied | io::ErrorKind::NotFound => io::Error::other(
                    "it cannot open duacov's memory through /proc, as when it is setuid, or runs as another user or in a container",
                ),
                _ => error,
            })?;
            // An old kernel takes the address for a hint.
            if results.of(map)? != address.0 {
                return Err(Errno::EEXIST.into());
            }
        }
        Ok(self.probes)
    }
}

/// Has the script map one of the tracer's files at exactly `address`: as private code, or as shared
/// data.
fn map(
    script: &mut Script,
    file: RawFd,
    address: RuntimeAddress,
    length: u64,
    is_code: bool,
) -> (Call, Call, RuntimeAddress) {
    let path = format!("/proc/{}/fd/{file}\0", Pid::this());
    let (mode, protection, sharing) = match is_code {
        true => (
            libc::O_RDONLY,
            libc::PROT_READ | libc::PROT_EXEC,
            libc::MAP_PRIVATE,
        ),
        false => (
            libc::O_RDWR,
            libc::PROT_READ | libc::PROT_WRITE,
            libc::MAP_SHARED,
        ),
    };

    let open = script.call(
        libc::SYS_openat,
        &[
            int(libc::AT_FDCWD),
            Bytes(path.as_bytes()),
            int(mode | libc::O_CLOEXEC),
        ],
    );
    // One pass over the pages costs less than their faults, and the tracer is busy meanwhile.
    let flags = sharing | libc::MAP_FIXED_NOREPLACE | libc::MAP_POPULATE;
    let map = script.call(
        libc::SYS_mmap,
        &[
            Number(address.0),
            Number(length),
            int(protection),
            int(flags),
            Result(open),
            int(0),
        ],
    );
    script.call(libc::SYS_close, &[Result(open)]);
    (open, map, address)
}

fn int(value: i32) -> Argument<'static> {
    Number(value as u64)
}

fn no_room() -> io::Error {
    io::Error::other("its address space has no room for probes")
}
