// A 2 x 1 wall of foam, with a 0.4 x 0.7 steel stud that reaches into it from below.
//   gmsh -2 two-materials.geo
h = 0.4;

Point(1) = {0, 0, 0, h};
Point(2) = {0.8, 0, 0, h};
Point(3) = {1.2, 0, 0, h};
Point(4) = {2, 0, 0, h};
Point(5) = {2, 1, 0, h};
Point(6) = {0, 1, 0, h};
Point(7) = {0.8, 0.7, 0, h};
Point(8) = {1.2, 0.7, 0, h};
For k In {1:6}
  Line(k) = {k, k % 6 + 1};
EndFor
Line(7) = {2, 7};
Line(8) = {7, 8};
Line(9) = {8, 3};

Curve Loop(1) = {1, 7, 8, 9, 3, 4, 5, 6};
Plane Surface(1) = {1};
Curve Loop(2) = {2, -9, -8, -7};
Plane Surface(2) = {2};

Physical Curve("bottom", 1) = {1:3};
Physical Curve("top", 2) = {5};
Physical Curve("sides", 3) = {4, 6};
Physical Curve("interface", 4) = {7:9};
Physical Surface("foam", 1) = {1};
Physical Surface("steel", 2) = {2};
