mkdir vault
head -c 32M /dev/zero > vault/big
touch -d 2001-01-01 vault/big vault
chmod 000 vault
echo 0.5 > "$1.vec"
