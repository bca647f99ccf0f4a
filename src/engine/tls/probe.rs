//! Finds out whether TLS is why a scheduler gives no answer. Through tonic, every such fault is a
//! broken connection.

use std::io;
use std::time::Duration;

use rustls::{AlertDescription, CertificateError};
use tokio::io::{AsyncRead, AsyncReadExt, AsyncWrite, AsyncWriteExt};
use tokio::net::TcpStream;
use tokio_rustls::TlsConnector;

use super::Credentials;
use super::credentials::server_name;
use super::files::CERTIFICATE;
use super::flaws::flaw;
use crate::engine::Address;
use crate::error::{Error, user};

const PATIENCE: Duration = Duration::from_secs(2);
/// How a TLS server's answer to plaintext begins: an alert, then the major version.
const ALERT: [u8; 2] = [0x15, 3];

/// Sends a request, and reads the start of the answer. In TLS 1.3 a client hears that its
/// certificate was refused only when it reads.
async fn first_bytes(mut stream: impl AsyncRead + AsyncWrite + Unpin) -> io::Result<[u8; 2]> {
    stream.write_all(b"GET /healthz HTTP/1.0\r\n\r\n").await?;
    stream.flush().await?;
    let mut answer = [0; 2];
    stream.read_exact(&mut answer).await?;
    Ok(answer)
}

/// Why this process and the scheduler will not talk to each other. Returns `None` if they will, or
/// if nobody answers.
pub async fn refusal(scheduler: &Address, tls: Option<&Credentials>) -> Option<Error> {
    let ask = async {
        let stream = TcpStream::connect(format!("{}:{}", scheduler.host, scheduler.port))
            .await
            .ok()?;
        match tls {
            Some(tls) => refusal_of_tls(stream, scheduler, tls).await,
            None => refusal_of_plaintext(stream, scheduler).await,
        }
    };
    tokio::time::timeout(PATIENCE, ask).await.ok()?
}

async fn refusal_of_plaintext(stream: TcpStream, scheduler: &Address) -> Option<Error> {
    let advice = "give --tls, or set THRONG_TLS, with a folder of its authority's certificates";
    let wants_tls = first_bytes(stream).await.ok()? == ALERT;
    wants_tls
        .then(|| user!("the scheduler at {scheduler} uses TLS and this process does not; {advice}"))
}

async fn refusal_of_tls(
    stream: TcpStream,
    scheduler: &Address,
    tls: &Credentials,
) -> Option<Error> {
    let host = match server_name(&scheduler.host) {
        Ok(host) => host,
        Err(error) => return Some(error),
    };

    let failure = match TlsConnector::from(tls.client.clone())
        .connect(host, stream)
        .await
    {
        Ok(encrypted) => first_bytes(encrypted).await.err()?,
        Err(failure) => failure,
    };
    let cause: &rustls::Error = failure.get_ref()?.downcast_ref()?;
    Some(explain(cause, scheduler, tls))
}

/// Words a failed handshake with the scheduler, with its remedy.
fn explain(error: &rustls::Error, scheduler: &Address, tls: &Credentials) -> Error {
    let ours = tls.folder.join(CERTIFICATE);
    let refuses = format!(
        "the scheduler at {scheduler} refuses the certificate {}",
        ours.display()
    );
    match error {
        rustls::Error::InvalidMessage(_) => user!(
            "the scheduler at {scheduler} does not use TLS and this process does; start it with --tls, or leave out --tls and THRONG_TLS here"
        ),
        rustls::Error::InvalidCertificate(CertificateError::NotValidForNameContext {
            presented,
            ..
        }) => user!(
            "the certificate of the scheduler at {scheduler} is for {}, not for the host {host}; reach it by a name that it has, or issue it one with `throng certs --host {host}`",
            presented.join(", "),
            host = scheduler.host
        ),
        rustls::Error::AlertReceived(
            AlertDescription::UnknownCA | AlertDescription::DecryptError,
        ) => {
            user!(
                "{refuses}, which is from another authority than its own; give every process certificates of one authority"
            )
        }
        rustls::Error::AlertReceived(AlertDescription::CertificateExpired) => {
            user!(
                "{refuses} as expired or not yet valid; issue a new one with `throng certs`, or check both clocks"
            )
        }
        rustls::Error::AlertReceived(alert) => {
            user!("{refuses} ({alert:?}); see its log for the reason")
        }
        other => user!(
            "the certificate of the scheduler at {scheduler} {}",
            flaw(other, &tls.authorities())
        ),
    }
}
