"""All of Enedis: ordering Infra-J, receiving the files, and reading them."""
