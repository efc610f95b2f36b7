"""Who may speak: logins on either broker, certificates, and limits on how much."""
