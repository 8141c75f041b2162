A resistor, a coil and a capacitor in series, switched onto 1 V
V1 in 0 1
R1 in mid {{resistance}}
L1 mid out {{inductance}}m ic=0
C1 out 0 1u ic=0
.control
set wr_singlescale wr_vecnames numdgt=12
tran 4u 2m uic
let voltage = v(out)
let current = 1000 * i(L1)
wrdata out.txt voltage current
quit
.endc
.end
