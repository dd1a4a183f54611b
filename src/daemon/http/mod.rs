//! The HTTP server: one request a connection, within limits that no client can stretch.

mod routes;
mod status_page;
mod steering_health;

use std::collections::VecDeque;
use std::convert::Infallible;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Duration;

use hyper::server::conn::http1;
use hyper::service::service_fn;
use hyper_util::rt::TokioIo;
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::{TcpListener, TcpStream};
use tokio::sync::oneshot;
use tokio::time::{sleep, timeout};

use self::routes::Routes;
use super::Shared;

/// One more connection ends the oldest, so idle clients cannot lock a scraper out.
const MAX_CONNECTIONS: usize = 128;
/// The request line and headers. No body is read.
const MAX_REQUEST_BYTES: usize = 32 * 1024;
/// To send the request and to read the reply.
const CONNECTION_TIME: Duration = Duration::from_secs(10);
/// Closing with input unread resets the connection, and the client may lose our reply.
const LINGER_TIME: Duration = Duration::from_millis(250);
const LINGER_BYTES: u64 = 4 << 20;
/// After a failed accept, which usually means that descriptors have run out.
const ACCEPT_PAUSE: Duration = Duration::from_millis(100);

/// Answers on `listener` until the task is dropped.
pub(crate) async fn serve(listener: TcpListener, shared: Shared) {
    let routes = Arc::new(Routes::new(shared));
    // Oldest first. Dropping a sender ends its connection.
    let mut open = VecDeque::<oneshot::Sender<()>>::new();
    loop {
        let Ok((stream, _)) = listener.accept().await else {
            sleep(ACCEPT_PAUSE).await;
            continue;
        };
        open.retain(|connection| !connection.is_closed());
        if open.len() >= MAX_CONNECTIONS {
            open.pop_front();
        }
        let (keep, displaced) = oneshot::channel();
        open.push_back(keep);
        tokio::spawn(converse(stream, Arc::clone(&routes), displaced));
        // The displaced connection closes before the next is accepted.
        tokio::task::yield_now().await;
    }
}

async fn converse(mut stream: TcpStream, routes: Arc<Routes>, displaced: oneshot::Receiver<()>) {
    let answered = AtomicBool::new(false);
    let exchange = async {
        let service = service_fn(async |request| {
            let response = routes.answer(request).await;
            answered.store(true, Ordering::Relaxed);
            Ok::<_, Infallible>(response)
        });
        let mut server = http1::Builder::new();
        server.keep_alive(false).half_close(true).header_read_timeout(None);
        server.max_header_size(MAX_REQUEST_BYTES);
        // hyper has answered a bad request itself, and nothing more can be done for a lost client.
        let _ = server.serve_connection(TokioIo::new(&mut stream), service).await;
        answered.store(true, Ordering::Relaxed);
        let _ = stream.shutdown().await;
        let (mut rest, mut nowhere) = ((&mut stream).take(LINGER_BYTES), tokio::io::sink());
        let _ = timeout(LINGER_TIME, tokio::io::copy(&mut rest, &mut nowhere)).await;
    };
    let (status, why) = tokio::select! {
        () = exchange => return,
        () = sleep(CONNECTION_TIME) => ("408 Request Timeout", "the request took too long"),
        _ = displaced => ("503 Service Unavailable", "too many connections"),
    };
    if !answered.load(Ordering::Relaxed) {
        let refusal = format!("HTTP/1.1 {status}\r\nconnection: close\r\n\r\n{why}\n");
        let _ = stream.try_write(refusal.as_bytes());
    }
}
