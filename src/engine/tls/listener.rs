//! A port that hands on only the connections that have shown a certificate of the cluster's
//! authority.

use std::io;
use std::net::SocketAddr;
use std::sync::Arc;
use std::time::Duration;

use tokio::io::AsyncWriteExt;
use tokio::net::{TcpListener, TcpStream};
use tokio::task::JoinSet;
use tokio::time::timeout;
use tokio_rustls::TlsAcceptor;
use tokio_rustls::server::TlsStream;

use super::Watched;
use super::flaws::flaw;

const HANDSHAKE_TIMEOUT: Duration = Duration::from_secs(10);
/// How long a refused peer has to read why.
const TIME_TO_HEAR: Duration = Duration::from_secs(1);

/// A handshake that has ended, well or badly.
struct Handshake {
    peer: SocketAddr,
    outcome: io::Result<TlsStream<TcpStream>>,
}

/// A server's port. Each handshake uses the folder's certificate as it then is.
pub struct Listener {
    port: TcpListener,
    tls: Arc<Watched>,
    /// The handshakes under way. They run side by side, so that a silent peer delays nobody.
    handshakes: JoinSet<Handshake>,
    /// The last warning that was logged. A refused executor tries ten times a second, and is logged
    /// once.
    last_warning: String,
}

async fn shake_hands(acceptor: TlsAcceptor, stream: TcpStream) -> io::Result<TlsStream<TcpStream>> {
    stream.set_nodelay(true)?;
    let (error, mut stream) =
        match timeout(HANDSHAKE_TIMEOUT, acceptor.accept(stream).into_fallible()).await? {
            Ok(admitted) => return Ok(admitted),
            Err(refused) => refused,
        };

    // Closing a socket with unread bytes resets it, which can lose the alert that tells the peer
    // why.
    stream.shutdown().await.ok();
    timeout(
        TIME_TO_HEAR,
        tokio::io::copy(&mut stream, &mut tokio::io::sink()),
    )
    .await
    .ok();
    Err(error)
}

impl Listener {
    /// Opens the port.
    pub async fn bind(address: SocketAddr, tls: Arc<Watched>) -> io::Result<Self> {
        let port = TcpListener::bind(address).await?;
        Ok(Self {
            port,
            tls,
            handshakes: JoinSet::new(),
            last_warning: String::new(),
        })
    }

    /// Logs why a handshake failed. It says nothing of a peer that only opened the port, as a
    /// health probe does.
    fn report(&mut self, peer: SocketAddr, error: &io::Error) {
        let why = match error.get_ref().and_then(|cause| cause.downcast_ref()) {
            None => return,
            Some(rustls::Error::InvalidMessage(_)) => "it does not use TLS; give it --tls".into(),
            Some(rustls::Error::NoCertificatesPresented) => {
                "it showed no certificate; give it one".into()
            }
            Some(rustls::Error::AlertReceived(alert)) => {
                format!(
                    "it refused this server's certificate ({alert:?}); check the hosts and the authority of both"
                )
            }
            Some(error @ rustls::Error::InvalidCertificate(_)) => {
                format!(
                    "its certificate {}",
                    flaw(error, &self.tls.current().authorities())
                )
            }
            Some(other) => other.to_string(),
        };

        let warning = format!("no connection with {}, since {why}", peer.ip());
        if warning != self.last_warning {
            tracing::warn!("{warning}");
            self.last_warning = warning;
        }
    }
}

impl axum::serve::Listener for Listener {
    type Io = TlsStream<TcpStream>;
    type Addr = SocketAddr;

    async fn accept(&mut self) -> (Self::Io, SocketAddr) {
        loop {
            tokio::select! {
                (stream, peer) = axum::serve::Listener::accept(&mut self.port) => {
                    let acceptor = TlsAcceptor::from(self.tls.current().server.clone());
                    self.handshakes.spawn(async move {
                        Handshake { peer, outcome: shake_hands(acceptor, stream).await }
                    });
                }
                Some(Ok(Handshake { peer, outcome })) = self.handshakes.join_next() => match outcome {
                    Ok(stream) => return (stream, peer),
                    Err(error) => self.report(peer, &error),
                }
            }
        }
    }

    fn local_addr(&self) -> io::Result<SocketAddr> {
        self.port.local_addr()
    }
}
