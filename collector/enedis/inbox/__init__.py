"""The folder, local or on SFTP, to which Enedis delivers."""
