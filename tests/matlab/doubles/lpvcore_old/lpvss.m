classdef lpvss < lpvlfr
    % LPVSS  Double of LPVcore's class, under the name that old releases gave it.

    properties
        SVDTolerance
    end

    methods

        function sys = lpvss(A, B, C, D, Ts, varargin)
            [tolerance, labels] = take_tolerance(varargin);
            sys = sys@lpvlfr(A, B, C, D, Ts, tolerance, labels);
            sys.SVDTolerance = tolerance;
        end

    end
end
