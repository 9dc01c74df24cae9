//! Maps a binary's image into a process.

use std::io;
use std::os::fd::AsRawFd;
use std::rc::Rc;

use nix::errno::Errno;

use crate::binaries::planned::{Image, Planned};
use crate::binaries::recording::Recording;
use crate::kernel::address::{Bias, PAGE, RuntimeAddress};
use crate::process::lane::Lane;
use crate::remote::layout::Layout;
use crate::remote::script::{Results, Script};
use crate::remote::shared::SharedFile;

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
    shared: SharedFile,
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
        let table = Lane::distance_to(recording.part(planned)?);
        let address = layout
            .take_for_image(extent, planned.image_bytes())
            .ok_or_else(no_room)?;
        let image = planned.image(bias.to_file(address), table)?;
        let file = image.file.as_raw_fd();
        let shared = SharedFile::as_code(script, file, address, planned.image_bytes());
        Ok(Request {
            probes: Self {
                planned: planned.clone(),
                bias,
                address,
                image,
            },
            shared,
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
        // An old kernel takes the address for a hint.
        if self.shared.address(results)? != self.probes.address {
            return Err(Errno::EEXIST.into());
        }
        Ok(self.probes)
    }
}

fn no_room() -> io::Error {
    io::Error::other("its address space has no room for probes")
}
