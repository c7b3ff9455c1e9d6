//! An ordinary key-value store, which knows nothing of peerlab. It has three bugs to choose from.

use std::collections::{BTreeMap, BTreeSet};
use std::io::{ErrorKind, Result};
use std::sync::Arc;
use std::time::Duration;

use serde::{Deserialize, Serialize};
use tokio::fs::{self, File};
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::{TcpListener, TcpStream};
use tokio::sync::Mutex;
use tokio::time::{sleep, timeout};

#[derive(Clone, Copy, Default, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Bug {
    #[default]
    None,
    /// A put is confirmed before its file is synced.
    NoSync,
    /// Two tasks can read the file, change it, and write it back at once.
    NoLock,
    /// A put that is tried again is applied again.
    NoDeduplication,
}

/// A put has a value, and a get none.
#[derive(Serialize, Deserialize)]
struct Command {
    id: u64,
    key: u64,
    value: Option<String>,
}

#[derive(Default, Serialize, Deserialize)]
struct Data {
    values: BTreeMap<u64, String>,
    applied: BTreeSet<u64>,
}

pub async fn serve(listener: TcpListener, bug: Bug) -> Result<()> {
    let lock = Arc::new(Mutex::new(()));
    loop {
        let (mut stream, lock, mut bytes) = (listener.accept().await?.0, Arc::clone(&lock), Vec::new());
        tokio::spawn(async move {
            stream.read_to_end(&mut bytes).await?;
            let guard = if bug == Bug::NoLock { None } else { Some(lock.lock().await) };
            let value = apply(serde_json::from_slice(&bytes)?, bug).await?;
            drop(guard);
            stream.write_all(&serde_json::to_vec(&value)?).await
        });
    }
}

async fn apply(Command { id, key, value }: Command, bug: Bug) -> Result<Option<String>> {
    // A file that a crash has torn counts as empty.
    let mut data: Data = serde_json::from_slice(&fs::read("data").await.unwrap_or_default()).unwrap_or_default();
    if let Some(value) = value.filter(|_| data.applied.insert(id) || bug == Bug::NoDeduplication) {
        data.values.insert(key, value);
        let draft = format!("draft-{id}");
        let mut file = File::create(&draft).await?;
        file.write_all(&serde_json::to_vec(&data)?).await?;
        file.flush().await?;
        if bug != Bug::NoSync {
            file.sync_data().await?;
        }
        fs::rename(draft, "data").await?;
    }
    // Also for a get, which may have read what a crashed process had renamed and not yet synced.
    File::open(".").await?.sync_all().await?;
    Ok(data.values.remove(&key))
}

/// Tries until the server answers, and gives the key's value.
pub async fn ask(server: &str, key: u64, value: Option<String>) -> Result<Option<String>> {
    let command = serde_json::to_vec(&Command { id: rand::random(), key, value })?;
    for _ in 0..10 {
        let exchange = async {
            let (mut stream, mut bytes) = (TcpStream::connect(server).await?, Vec::new());
            stream.write_all(&command).await?;
            stream.shutdown().await?;
            stream.read_to_end(&mut bytes).await?;
            Result::Ok(serde_json::from_slice(&bytes)?)
        };
        match timeout(Duration::from_secs(2), exchange).await {
            Ok(Ok(value)) => return Ok(value),
            Ok(Err(_)) => sleep(Duration::from_secs(1)).await,
            Err(_) => {}
        }
    }
    Err(ErrorKind::TimedOut.into())
}
