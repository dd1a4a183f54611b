//! What a Squid with a given squid.conf does with a request.
