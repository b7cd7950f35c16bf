// An angle bracket, 1 wide and 0.25 thick, with legs of 1.5 along x and 1 along z. The bolt hole
// has radius 0.25 and runs along z through x = 0.9, y = 0.5.
//   gmsh -3 bracket.geo
SetFactory("OpenCASCADE");
Box(1) = {0, 0, 0, 1.5, 1, 1};
Box(2) = {0.25, -1, 0.25, 2, 3, 1};
Cylinder(3) = {0.9, 0.5, -1, 0, 0, 2, 0.25};
BooleanDifference(4) = { Volume{1}; Delete; }{ Volume{2, 3}; Delete; };
Mesh.MeshSizeMin = 0.5;
Mesh.MeshSizeMax = 0.5;

e = 1e-3;
Physical Surface("wall", 1) = Surface In BoundingBox{-e, -e, -e, e, 2, 2};
Physical Surface("tip", 2) = Surface In BoundingBox{1.5 - e, -e, -e, 2, 2, 2};
Physical Surface("hole", 3) = Surface In BoundingBox{0.6, 0.2, -e, 1.2, 0.8, 1};
Physical Volume("bracket", 1) = {4};
