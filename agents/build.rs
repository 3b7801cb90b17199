//! Lets this crate's tests find libtorch at run time with no variable set.

fn main() {
    println!("cargo:rerun-if-changed=build.rs");
    if let Some(folder) = std::env::var_os("DEP_TCH_LIBTORCH_LIB").and_then(|folder| std::fs::canonicalize(folder).ok())
    {
        println!("cargo:rustc-link-arg=-Wl,--disable-new-dtags,-rpath,{}", folder.display());
    }
}
