//! Loads the program's executable a second time, at a fixed address, and binds its imports.
//!
//! Contract: the file is the one that this process runs, so each function and table is at the same offset in both copies.

use std::error::Error;
use std::fs::File;
use std::os::fd::AsRawFd;
use std::sync::atomic::Ordering;

use object::elf::{self, ProgramHeader64};
use object::read::elf::{ElfFile64, FileHeader, ProgramHeader, SectionHeader, Sym};
use object::{LittleEndian as Le, Object, ObjectSection, SymbolIndex};

use super::fiber::{OFF_FIBER, THUNKS, thunk};
use super::natives::{native, real};
use super::statics::LINE;
use super::{Address, Job, traps};

pub(super) const BASE: usize = 0x1000_0000_0000;
const PAGE: usize = 4_096;
/// The bit of `AT_HWCAP2` which says that a program may set its own thread pointer.
const FSGSBASE: u64 = 2;
const LINKING: &str = "build the program as Rust does by default: position-independent, with its own copy of `std`, \
                       and linked to glibc dynamically";

/// Where imported variables, such as `environ`, are. They are all null.
static NOTHING: [usize; 8] = [0; 8];

type Fallible<T> = Result<T, Box<dyn Error>>;

pub(crate) struct Image {
    /// Where the host's copy begins.
    host: usize,
    /// The functions that lead to the kernel, by the index of their thunks. Those that it knows come first.
    pub imports: Vec<String>,
    known: usize,
    pub constructors: Vec<Job>,
    /// Where the statics begin, and what they hold before any code has run.
    pub(super) statics: usize,
    pub(super) pristine: Vec<u8>,
    pub(super) storage: Storage,
}

/// The thread-locals of a new thread.
#[derive(Default)]
pub(super) struct Storage {
    pub initial: Vec<u8>,
    /// How far below the thread pointer they begin.
    pub offset: usize,
    pub align: usize,
}

impl Image {
    /// It can be done once in a process. The error is what the user must change.
    pub fn load(known: Vec<String>) -> Fallible<Self> {
        // SAFETY: It has no requirements.
        let [features, headers] = [libc::AT_HWCAP2, libc::AT_PHDR].map(|key| unsafe { libc::getauxval(key) });
        if features & FSGSBASE == 0 {
            return Err(
                "this system lets no program set its thread pointer; use Linux 5.9 or later, without valgrind".into()
            );
        }
        let tried = std::thread::spawn(traps::try_to_set).join().expect("it does not panic");
        tried.map_err(|error| {
            format!("peers must be kept from the system by seccomp and `PR_SET_TSC`, which it refuses: {error}")
        })?;

        let file = File::open("/proc/self/exe")?;
        let length = file.metadata()?.len() as usize;
        let bytes = map(0, length, libc::PROT_READ, Some((&file, 0)))?.bytes(length);
        let elf = ElfFile64::<Le>::parse(bytes)?;
        let of_kind = |kind| elf.elf_program_headers().iter().filter(move |header| header.p_type(Le) == kind);
        let own_headers = of_kind(elf::PT_PHDR).next().filter(|_| elf.elf_header().e_type(Le) == elf::ET_DYN);
        let host = headers as usize
            - own_headers.filter(|_| of_kind(elf::PT_INTERP).count() > 0).ok_or(LINKING)?.p_vaddr(Le) as usize;
        of_kind(elf::PT_LOAD).try_for_each(|header| map_segment(&file, header))?;

        let (constructors, pristine, storage) = Default::default();
        let mut image = Self { host, known: known.len(), imports: known, constructors, statics: 0, pristine, storage };
        image.relocate(&elf)?;
        for (name, slot) in image.imports.iter().zip(&OFF_FIBER) {
            slot.store(real(name).unwrap_or(libc::abort as *const () as usize), Ordering::Relaxed);
        }

        let writable = || of_kind(elf::PT_LOAD).filter(|header| header.p_flags(Le).contains(elf::PF_W)).map(span);
        let constant_until = of_kind(elf::PT_GNU_RELRO).map(|header| span(header).end).max().unwrap_or(0);
        let start = writable().filter(|it| it.end > constant_until).map(|it| it.start.max(constant_until)).min();
        image.statics = start.ok_or(LINKING)? / LINE * LINE;
        let end = writable().map(|it| it.end).max().ok_or(LINKING)?.next_multiple_of(LINE);
        image.pristine = Address::new(image.statics).bytes(end - image.statics).to_vec();
        if let Some(header) = of_kind(elf::PT_TLS).next() {
            let (span, align) = (span(header), header.p_align(Le).max(1) as usize);
            let initial = Address::new(span.start).bytes(header.p_filesz(Le) as usize).to_vec();
            image.storage = Storage { initial, offset: span.end.next_multiple_of(align) - span.start, align };
        }
        if let Some(section) = elf.section_by_name(".init_array") {
            let nth = |index| Address::new(BASE + section.address() as usize).nth::<usize>(index).read();
            image.constructors = (0..section.size() as usize / 8).map(|index| Job(nth(index), 0)).collect();
        }
        Ok(image)
    }

    fn relocate(&mut self, elf: &ElfFile64<'_, Le>) -> Fallible<()> {
        let (symbols, at) = (elf.elf_dynamic_symbol_table(), |offset: u64| Address::new(BASE + offset as usize));
        let is_loaded = |section: &&elf::SectionHeader64<Le>| section.sh_flags(Le).contains(elf::SHF_ALLOC);
        for section in elf.elf_section_table().iter().filter(is_loaded) {
            for offset in section.relr(Le, elf.data())?.into_iter().flatten() {
                at(offset).write(at(offset).read::<usize>() + BASE);
            }
            for relocation in section.rela(Le, elf.data())?.into_iter().flat_map(|(all, _)| all) {
                let target = match relocation.r_type(Le, false) {
                    elf::R_X86_64_RELATIVE => BASE,
                    elf::R_X86_64_GLOB_DAT | elf::R_X86_64_JUMP_SLOT | elf::R_X86_64_64 => {
                        let symbol = symbols.symbol(SymbolIndex(relocation.r_sym(Le, false) as usize))?;
                        self.bind(str::from_utf8(symbols.symbol_name(Le, symbol)?)?, symbol)?
                    }
                    // Such a variable of glibc's, as `stderr` is, stays null.
                    elf::R_X86_64_COPY | elf::R_X86_64_NONE => continue,
                    _ => return Err(LINKING.into()),
                };
                at(relocation.r_offset.get(Le)).write(target.wrapping_add(relocation.r_addend.get(Le) as usize));
            }
        }
        Ok(())
    }

    fn bind(&mut self, name: &str, symbol: &elf::Sym64<Le>) -> Fallible<usize> {
        Ok(match self.function(name) {
            _ if !symbol.is_undefined(Le) => BASE + symbol.st_value(Le) as usize,
            Some(address) => address,
            // Its user is prepared for a C library without it.
            None if symbol.is_weak() => 0,
            None if symbol.st_type() == elf::STT_OBJECT => NOTHING.as_ptr() as usize,
            None if name.starts_with("_ZN") && name.contains("3std") || name.starts_with("_R") => {
                return Err(LINKING.into());
            }
            None if self.imports.len() == THUNKS => {
                return Err("the program imports too many functions; link its C libraries statically".into());
            }
            None => {
                self.imports.push(name.into());
                thunk(self.imports.len() - 1)
            }
        })
    }

    /// What the guest is to call for a function of the C library, if that is emulated.
    pub fn function(&self, name: &str) -> Option<usize> {
        native(name).or_else(|| self.imports[..self.known].iter().position(|known| known == name).map(thunk))
    }

    /// Where an instruction of either copy is in the file's addresses, as `addr2line` takes them.
    pub fn offset_of(&self, instruction: usize) -> Option<usize> {
        [BASE, self.host].into_iter().map(|base| instruction.wrapping_sub(base)).find(|&it| it < self.statics - BASE)
    }

    /// The guest's copy of something in the executable.
    pub(super) fn copy_of(&self, address: usize) -> usize {
        address - self.host + BASE
    }
}

pub(super) fn is_guests(address: usize) -> bool {
    address >> 32 == BASE >> 32
}

fn span(header: &ProgramHeader64<Le>) -> std::ops::Range<usize> {
    let start = BASE + header.p_vaddr(Le) as usize;
    start..start + header.p_memsz(Le) as usize
}

fn map_segment(file: &File, header: &ProgramHeader64<Le>) -> Fallible<()> {
    let rights = [(elf::PF_R, libc::PROT_READ), (elf::PF_W, libc::PROT_WRITE), (elf::PF_X, libc::PROT_EXEC)];
    let rights = rights.into_iter().filter(|&(flag, _)| header.p_flags(Le).contains(flag)).map(|it| it.1).sum();
    let span = span(header);
    let (start, filled) = (span.start / PAGE * PAGE, span.start + header.p_filesz(Le) as usize);
    map(start, filled - start, rights, Some((file, header.p_offset(Le) as usize - (span.start - start))))?;
    let rest = filled.next_multiple_of(PAGE);
    if span.end > filled {
        Address::new(filled).fill(&vec![0; rest - filled]);
    }
    if span.end > rest {
        map(rest, span.end - rest, rights, None)?;
    }
    Ok(())
}

/// Maps a file from an offset, or else zeros, for good: at `address`, or anywhere if that is 0.
fn map(address: usize, length: usize, rights: i32, source: Option<(&File, usize)>) -> Fallible<Address> {
    let (descriptor, offset) = source.map_or((-1, 0), |(file, offset)| (file.as_raw_fd(), offset as i64));
    let place = if address == 0 { 0 } else { libc::MAP_FIXED_NOREPLACE };
    let flags = libc::MAP_PRIVATE | place | if source.is_none() { libc::MAP_ANONYMOUS } else { 0 };
    // SAFETY: It replaces no mapping.
    match unsafe { libc::mmap(address as _, length, rights, flags, descriptor, offset) } {
        libc::MAP_FAILED => {
            Err(format!("the program cannot be loaded for its peers: {}", std::io::Error::last_os_error()).into())
        }
        mapped => Ok(Address::of(mapped)),
    }
}
