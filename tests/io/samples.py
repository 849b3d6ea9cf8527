"""One domain in every format: a quarter ring, and a square that continues it."""

import base64
import re

import numpy as np

MEASURE = 0.75 * np.pi + 1
W = 0.7071067811865476

GISMO = f"""<?xml version="1.0" encoding="UTF-8"?>
<xml>
 <!-- a ring and a square -->
 <MultiPatch parDim="2" id="7">
  <patches type="id_index">5 3</patches>
  <interfaces>5 3 3 4 0 1 1 1</interfaces>
  <boundary name="inner">5 1</boundary>
  <boundary name="foot">3 3</boundary>
 </MultiPatch>
 <Geometry type="TensorBSpline2" id="3">
  <Basis type="TensorBSplineBasis2">
   <Basis type="BSplineBasis" index="0"><KnotVector degree="1">0 0 1 1</KnotVector></Basis>
   <Basis type="BSplineBasis" index="1"><KnotVector degree="1">0 0 1/3 1/3</KnotVector></Basis>
  </Basis>
  <coefs geoDim="2" format="B64Float64">
   {base64.b64encode(np.array([1, -1, 2, -1, 1, 0, 2, 0], "<f8")).decode()}
  </coefs>
 </Geometry>
 <Geometry type="TensorNurbs2" id="5">
  <Basis type="TensorNurbsBasis2">
   <Basis type="TensorBSplineBasis2">
    <Basis type="BSplineBasis" index="0"><KnotVector degree="1">0 0 1 1</KnotVector></Basis>
    <Basis type="BSplineBasis" index="1"><KnotVector degree="2">0 0 0 1 1 1</KnotVector></Basis>
   </Basis>
   <weights>1 1 {W} {W} 1 1</weights>
  </Basis>
  <coefs geoDim="3">1 0 0  2 0 0  1 1 0  2 2 0  0 1 0  0 2 0</coefs>
 </Geometry>
</xml>
"""

_RING = (
    f"1 2\n2 3\n0 0 1 1\n0 0 0 1 1 1\n1 2 {W} {2 * W} 0 0\n0 0 {W} {2 * W} 1 2\n1 1 {W} {W} 1 1\n"
)
_SQUARE = "1 1\n2 2\n0 0 1 1\n0 0 1 1\n1 2 1 2\n-1 -1 0 0\n1 1 1 1\n"
_INTERFACE, _BOUNDARIES = "INTERFACE 1\n1 3\n2 4\n1\n", "inner\n1\n1 1\nfoot\n1\n2 3\n"
_BODY = f"PATCH 1\n{_RING}PATCH 2\n{_SQUARE}{_INTERFACE}SUBDOMAIN 1\n1 2\n{_BOUNDARIES}"

G2 = f"""200 1 0 4 255 0 0 255
2 1
2 2
0 0 1 1
3 3
0 0 0 1 1 1
1 0 1  2 0 1  {W} {W} {W}  {2 * W} {2 * W} {W}  0 1 1  0 2 1
200 1 0 0
3 0
2 2
0 0 1 1
2 2
5 5 7 7
1 -1 0  2 -1 0  1 0 0  2 0 0
"""

_SINGLES = base64.b64encode(np.array([1, 2, 1, 2, -1, -1, 0, 0], "<f4")).decode()
#: With uniform knots, single precision, all x before all y, and an old interface record.
GISMO_RARE = re.sub(
    r'format="B64Float64">[^<]*',
    f'format="B64Float32" order="coordinates">{_SINGLES}',
    GISMO.replace(">0 0 1 1</KnotVector>", ' mode="uniform" csize="2"/>').replace(
        "4 0 1 1 1", "4 1"
    ),
)

SAMPLES = {
    "gismo": GISMO,
    "gismo, rare forms": GISMO_RARE,
    "geopdes 0.6": f"# a ring and a square\n2 2 1\n{_RING}{_SQUARE}{_INTERFACE}{_BOUNDARIES}",
    "geopdes 0.7": f"# a ring and a square\n2 2 1 1\n{_BODY}",
    "geopdes 2.1": f"# nurbs mesh v.2.1\n# a ring and a square\n2 2 2 1 1\n{_BODY}",
    "g2": G2,
}
ONE_PATCH = [f"2 1\n{_RING}", f"2 2 1\nPATCH 1\n{_RING}", f"# nurbs mesh v.2.1\n2 2 1\n{_RING}"]
