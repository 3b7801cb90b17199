//! Lets this crate's tests find libtorch at run time with no variable set.

fn main() {
    println!("cargo:rerun-if-changed=build.rs");
    let folder = std::env::var_os("DEP_TCH_LIBTORCH_LIB").and_then(|folder| std::fs::canonicalize(folder).ok());
    let Some(folder) = folder else { return };
    // Only the linkers of Linux take GNU's flags. Apple's takes a search path, and those of Windows none.
    match std::env::var("CARGO_CFG_TARGET_OS").as_deref() {
        Ok("linux") => println!("cargo:rustc-link-arg=-Wl,--disable-new-dtags,-rpath,{}", folder.display()),
        Ok("windows") => {}
        _ => println!("cargo:rustc-link-arg=-Wl,-rpath,{}", folder.display()),
    }
}
