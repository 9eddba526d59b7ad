package api

// BackupPassHeader carries what POST /v1/backup needs besides the admin token.
const BackupPassHeader = "Nandad-Backup-Pass"

// LedgerRecover is the action of the entry that follows a restored backup's last.
// Its data says when the backup was made.
const LedgerRecover Action = "recover"
